#include "placement/policies/decision.h"

#include <algorithm>

#include "base/bytes.h"

namespace tierfs::placement {
namespace {

using enum Decision::Course;

// The courses multiply with each tier, so beyond this many only those that ask nothing more are compared.
constexpr unsigned kMostBranchings = 3;
// For each byte that has to be stored and is not: worse than any place.
constexpr double kHomelessSeconds = 1;
constexpr double kMargin = 2;
constexpr double kWaitingWeight = 3;

struct Parcel {
  uint64_t bytes = 0;
  double reuse = 0;
  bool may_decline = false;
  double waiting_seconds = 0;  // What declining costs besides its later reads.
};

class Search {
 public:
  Search(std::span<const TierView> tiers, tiers::Speed backing, uint64_t segment_bytes, const Stance& stance)
      : tiers_(tiers), backing_(backing), segment_bytes_(segment_bytes), stance_(stance) {}

  [[nodiscard]] Decision Best(size_t index, Parcel parcel, unsigned branchings) const {
    if (index >= tiers_.size()) {
      return {.tier = index,
              .seconds = parcel.may_decline ? Reads(parcel, backing_) + parcel.waiting_seconds
                                            : kHomelessSeconds * static_cast<double>(parcel.bytes),
              .declined = parcel.may_decline};
    }
    const TierView& tier = tiers_[index];
    const double here = Keeping(parcel, tier);
    if (parcel.bytes <= tier.free_bytes) return {kFits, index, parcel.bytes, here};

    Decision best = Best(index + 1, parcel, branchings + 1);
    const bool must_stay = stance_.insists && branchings == 0 && best.course != kNowhere;
    const auto consider = [&](Decision::Course course, uint64_t bytes, double seconds) {
      if (seconds <= best.seconds || (must_stay && best.tier != index))
        best = {course, index, bytes, seconds};
    };
    const bool may_branch = branchings < kMostBranchings;
    if (const uint64_t part = RoundDown(tier.free_bytes, segment_bytes_); part > 0 && may_branch) {
      const Parcel rest{parcel.bytes - part, parcel.reuse, parcel.may_decline, parcel.waiting_seconds};
      consider(kSplit, part,
               Keeping({part, parcel.reuse}, tier) + stance_.split_seconds +
                   Best(index + 1, rest, branchings + 1).seconds);
    }

    const uint64_t lacking = parcel.bytes - tier.free_bytes;
    const bool clean_will_do = lacking <= tier.clean_bytes;
    const Parcel pushed{lacking, clean_will_do ? tier.clean_reuse : tier.dirty_reuse};
    if (may_branch && lacking <= tier.clean_bytes + tier.dirty_bytes) {
      consider(clean_will_do ? kPushClean : kPushDirty, parcel.bytes,
               here + tier.read.SecondsFor(lacking) - Reads(pushed, tier.read) +
                   Best(index + 1, pushed, branchings + 1).seconds);
    }
    if (clean_will_do) {
      // Between equals the newer stays, so the cost of storing it is not held against it.
      const double storing = parcel.may_decline ? tier.write.SecondsFor(parcel.bytes) : 0;
      const double seconds = here + Reads(pushed, backing_) - Reads(pushed, tier.read);
      consider(kDropClean, parcel.bytes, best.course == kNowhere ? seconds - storing : seconds);
    }
    return best;
  }

 private:
  [[nodiscard]] double Reads(Parcel parcel, tiers::Speed from) const {
    return stance_.foresight * parcel.reuse * from.SecondsFor(parcel.bytes);
  }
  [[nodiscard]] double Keeping(Parcel parcel, const TierView& tier) const {
    return tier.write.SecondsFor(parcel.bytes) + Reads(parcel, tier.read);
  }

  std::span<const TierView> tiers_;
  tiers::Speed backing_;
  uint64_t segment_bytes_;
  const Stance& stance_;
};

}  // namespace

Decision Decide(std::span<const TierView> tiers, tiers::Speed backing, const Demand& demand,
                const Stance& stance) {
  // A write that is declined waits for others to land, and its program with it.
  const double waiting = demand.dirty ? kWaitingWeight * backing.SecondsFor(demand.bytes) : 0;
  return Search(tiers, backing, demand.segment_bytes, stance)
      .Best(stance.first_tier, {demand.bytes, demand.reuse, stance.may_decline, waiting}, 0);
}

size_t TierToRiseTo(std::span<const TierView> tiers, size_t from, const Demand& demand, bool may_push_dirty) {
  const auto gives_way = [&](uint64_t bytes, double reuse) {
    return bytes > 0 && reuse * kMargin <= demand.reuse;
  };
  for (size_t index = 0; index < from; ++index) {
    const TierView& tier = tiers[index];
    if (demand.bytes <= tier.free_bytes || gives_way(tier.clean_bytes, tier.clean_reuse) ||
        (may_push_dirty && gives_way(tier.dirty_bytes, tier.dirty_reuse))) {
      return index;
    }
  }
  return from;
}

Moment ReadTwiceCoolsAt(Moment now) {
  static const double kSeconds = [] {
    metad::Heat heat;
    heat.AddReference(0);
    heat.AddReference(0);
    return heat.CoolsAt();
  }();
  return now + kSeconds;
}

Moment MakesWayBefore(Moment cools_at, Moment now) {
  return std::min(now + ((cools_at - now) / kMargin), cools_at - metad::Heat::kStepSeconds);
}

}  // namespace tierfs::placement
