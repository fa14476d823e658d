#include "prefetch/budget.h"

namespace tierfs::prefetch {
namespace {

constexpr size_t kOrderedNames = 4096;
constexpr Duration kNameOrderedFor = std::chrono::seconds(1);

// In segments.
constexpr uint64_t kFirstCredit = 8;
constexpr uint64_t kMostNear = 256;
constexpr uint64_t kMostFar = 512;
constexpr uint64_t kUsualInFlight = 8;
constexpr uint64_t kYieldingInFlight = 2;
// Of what a tier has for clean data.
constexpr uint64_t kTierShare = 4;

bool IsByName(const Forecast& forecast) {
  return forecast.kind == Forecast::Kind::kFile && forecast.file == kNoFile;
}

}  // namespace

Conditions ConditionsIn(placement::Hierarchy& hierarchy, tiers::Speed backing) {
  const uint64_t segment_bytes = hierarchy.segment_bytes();
  Conditions conditions{.segment_bytes = segment_bytes, .backing = backing, .room_bytes = 0};
  for (size_t tier = 0; tier < hierarchy.size(); ++tier) {
    const uint64_t room = Excess(hierarchy[tier].limit_bytes, hierarchy[tier].dirty_bucket_bytes);
    conditions.room_bytes += room;
    if (tier == 0) {
      conditions.far_bytes = conditions.near_bytes =
          std::clamp(room / kTierShare, segment_bytes, kMostNear * segment_bytes);
    } else {
      conditions.far_bytes = std::min(conditions.far_bytes + (room / kTierShare), kMostFar * segment_bytes);
    }
  }
  return conditions;
}

uint64_t MostBytesInFlight(uint64_t segment_bytes, tiers::Speed backing, bool yielding) {
  if (yielding) return kYieldingInFlight * segment_bytes;
  return (kUsualInFlight * segment_bytes) +
         static_cast<uint64_t>(2 * backing.latency_seconds * backing.bytes_per_second);
}

bool AddBySegment(OrderQueue& queue, const Order& order, uint64_t segment_bytes) {
  if (order.kind != Forecast::Kind::kBytes) return queue.Add(order);
  for (Range rest = order.range; !rest.empty();) {
    Order part = order;
    part.range = rest.Within({0, RoundDown(rest.begin, segment_bytes) + segment_bytes});
    part.likely_bytes = std::min(order.likely_bytes, part.range.size());
    rest.begin = part.range.end;
    if (!queue.Add(std::move(part))) return false;
  }
  return true;
}

Budget::Budget(uint64_t segment_bytes)
    : credits_(AllPredictors().size(), Credit(kFirstCredit * segment_bytes)), ordered_names_(kOrderedNames) {}

Budget::Verdict Budget::Judge(size_t predictor, const Forecast& forecast, uint64_t pending_bytes,
                              const placement::Traffic& traffic, const Conditions& conditions, Instant now) {
  const placement::Traffic::Forecasts& counts = traffic.forecasts[predictor];
  Credit& credit = credits_[predictor];
  credit.Settle({counts.fetched_bytes, counts.used_bytes, traffic.miss_bytes},
                std::max(conditions.far_bytes, kFirstCredit * conditions.segment_bytes));
  if (forecast.likely_bytes > 0 && !credit.Allows(pending_bytes)) return Verdict::kRefuse;

  // Predictors often agree on the next file.
  const Instant* ordered = IsByName(forecast) ? ordered_names_.Find(forecast.name) : nullptr;
  return ordered != nullptr && now - *ordered < kNameOrderedFor ? Verdict::kOrderedAlready : Verdict::kOrder;
}

void Budget::NoteOrdered(const Forecast& forecast, Instant now) {
  if (!IsByName(forecast)) return;
  ordered_names_.Trim([](Instant) { return false; });
  ordered_names_.Insert(forecast.name, now);
}

}  // namespace tierfs::prefetch
