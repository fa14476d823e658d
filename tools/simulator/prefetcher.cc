#include "tools/simulator/prefetcher.h"

namespace tierfs::simulator {

using prefetch::Event;
using prefetch::Forecast;
using prefetch::Order;

Prefetcher::Prefetcher(const Survey& survey, std::deque<File>& files, Agenda& agenda, Hierarchy& hierarchy,
                       Devices& devices, Allocator& allocator, Organizer& organizer,
                       placement::Traffic& traffic)
    : survey_(survey),
      files_(files),
      agenda_(agenda),
      hierarchy_(hierarchy),
      devices_(devices),
      organizer_(organizer),
      traffic_(traffic),
      loader_(agenda, hierarchy, devices, allocator, traffic),
      clean_room_bytes_(hierarchy.size()),
      conditions_(Observe()),
      auditor_(*this, conditions_, {}) {}

void Prefetcher::NoteOpen(File& file, uint32_t thread) {
  if (file.base_bytes == 0) return;
  if (file.segments.size() * kSegmentBytes < file.base_bytes || file.segments.Nearest(0)->piece.tier > 0)
    file.chill = prefetch::kHitsToWarm;
  Adapt();
  Audit(Event::Kind::kOpen, file, {}, thread);
}

void Prefetcher::NoteRead(File& file, Range range, uint32_t thread, bool plain_hit) {
  if (file.chill > 0 && !orders_.empty()) orders_.Cancel(file.traced.id, range);
  if (!plain_hit) Adapt();
  Audit(Event::Kind::kRead, file, range, thread);
  file.chill = plain_hit ? std::max(file.chill - 1, 0) : prefetch::kHitsToWarm;
  auditor_.PassOnScores();
  StartOrders();
}

void Prefetcher::NoteWrite(const File& file, Range range) {
  if (file.base_bytes > 0 && !orders_.empty())
    orders_.Cancel(file.traced.id,
                   {RoundDown(range.begin, kSegmentBytes), RoundUp(range.end, kSegmentBytes)});
}

void Prefetcher::NoteClose(File& file) {
  if (!orders_.empty()) orders_.Cancel(file.traced.id, Range::From(0));
  auditor_.Handle({.kind = Event::Kind::kLastClose, .file = file.traced.id});
  file.opened_at.reset();
}

prefetch::Conditions Prefetcher::Observe() {
  for (size_t tier = 0; tier < hierarchy_.size(); ++tier)
    clean_room_bytes_[tier] = hierarchy_[tier].capacity_bytes - hierarchy_[tier].dirty_bucket_bytes;
  return prefetch::ConditionsOf(clean_room_bytes_, kSegmentBytes, devices_.backing_speed());
}

void Prefetcher::Adapt() {
  conditions_ = Observe();
  auditor_.Adapt(conditions_);
}

void Prefetcher::Audit(Event::Kind kind, const File& file, Range range, uint32_t thread) {
  auditor_.Handle({.kind = kind,
                   .backed = file.base_bytes > 0,
                   .cold = file.chill > 0,
                   .predicts = file.predicts(),
                   .reader = thread,
                   .file = file.traced.id,
                   .file_bytes = file.bytes,
                   .range = range,
                   .now = agenda_.moment()});
}

bool Prefetcher::Offer(size_t predictor, const Forecast& forecast) {
  using Verdict = prefetch::Budget::Verdict;
  // A trace does not say what a directory holds.
  if (forecast.kind == Forecast::Kind::kListing) return false;
  const Verdict verdict = budget_.Judge(predictor, forecast, orders_.pending_bytes(predictor), traffic_,
                                        conditions_, agenda_.now());
  if (verdict != Verdict::kOrder) return verdict == Verdict::kOrderedAlready;
  if (!AddBySegment(orders_, {forecast, static_cast<uint8_t>(predictor)}, kSegmentBytes)) return false;
  budget_.NoteOrdered(forecast, agenda_.now());
  return true;
}

void Prefetcher::Withdraw(FileId file, Range range) {
  orders_.Cancel(file, range);
  ForEachSegment(range, [&](uint64_t index, Range /*part*/) {
    Segment* segment = files_[file - 1].Find(index);
    if (segment == nullptr || segment->unread_bytes == 0) return;
    segment->awaited_until = 0;
    hierarchy_.Relist(*segment);
  });
}

void Prefetcher::Warm(FileId file, uint64_t index, const metad::Heat& heat) {
  Segment* segment = files_[file - 1].Find(index);
  // One that has stayed in the tiers has had every reference itself.
  if (segment == nullptr || heat.references == segment->heat.references ||
      heat.CoolsAt() <= segment->heat.CoolsAt()) {
    return;
  }
  segment->heat = heat;
  hierarchy_.Rank(*segment, false);
  hierarchy_.Rerank(*segment);
  organizer_.Offer(*segment);
}

void Prefetcher::StartOrders() {
  while (!orders_.empty() && fetches_ < prefetch::kMostFetches) {
    const std::optional<Order> order = orders_.Start(
        prefetch::MostBytesInFlight(kSegmentBytes, devices_.backing_speed(), demand_until_ > agenda_.now()));
    if (!order) return;
    ++fetches_;
    if (order->kind == Forecast::Kind::kBytes) {
      FinishAt(loader_.Load(files_[order->file - 1], order->range, *order), *order);
    } else {
      const Instant found = devices_.Ask(order->file == metad::kNoFile ? 1 : 0, false, agenda_.now());
      agenda_.At(found, [this, named = *order] { FetchFile(named); });
    }
  }
}

void Prefetcher::FetchFile(const Order& order) {
  orders_.LookedUp(order);
  const FileId id = order.file != metad::kNoFile ? order.file : survey_.Find(order.name);
  Instant end = agenda_.now();
  if (id != metad::kNoFile && files_[id - 1].predicts()) {
    File& file = files_[id - 1];
    const Range range = order.range.Within({0, file.base_bytes});
    const Range first = range.Within({0, RoundDown(range.begin, kSegmentBytes) + kSegmentBytes});
    const Range rest{first.end, range.end};
    const Forecast more{
        .file = id, .range = rest, .likely_bytes = rest.size(), .within_seconds = order.within_seconds};
    AddBySegment(orders_, {more, order.predictor}, kSegmentBytes);
    end = loader_.Load(file, first, order);
  }
  FinishAt(end, order);
  StartOrders();
}

void Prefetcher::FinishAt(Instant end, const Order& order) {
  const auto bytes = static_cast<uint32_t>(order.likely_bytes);
  agenda_.At(end, [this, bytes, predictor = order.predictor] {
    orders_.Finish({{.likely_bytes = bytes}, predictor});
    --fetches_;
    StartOrders();
  });
}

}  // namespace tierfs::simulator
