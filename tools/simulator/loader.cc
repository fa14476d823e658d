#include "tools/simulator/loader.h"

#include "placement/policies/choice.h"

namespace tierfs::simulator {

Instant Loader::Load(File& file, Range range, const prefetch::Order& order) {
  Instant at = agenda_.now();
  ForEachSegment(range.Within({0, file.bytes}), [&](uint64_t index, Range part) {
    if (!Fetch(file, index, part, order, at)) return;
    if (Segment* segment = file.Find(index)) Raise(*segment, order, at);
  });
  return at;
}

bool Loader::Fetch(File& file, uint64_t index, Range range, const prefetch::Order& order, Instant& at) {
  const uint64_t base = index * kSegmentBytes;
  RangeSet missing(range.Within({0, file.base_bytes - std::min(file.base_bytes, base)}));
  Segment* segment = file.Find(index);
  if (segment != nullptr) missing.Remove(segment->valid);
  if (missing.empty()) return true;
  if (segment == nullptr || !segment->piece.window.Contains(missing.Span())) {
    RangeSet all = missing;
    if (segment != nullptr) all.Add(segment->valid);
    const std::optional<Piece> piece = FindRoom(file, index, all.Span(), order, hierarchy_.size() - 1, at);
    if (!piece) return false;
    segment = &allocator_.Rehouse(file, index, *piece, at);
  }
  at = devices_.Store(*segment, segment->piece, missing, devices_.Fetch(file, index, missing, at));
  if (segment->valid.empty()) {
    segment->heat = order.heat;
    if (order.heat.references == 0) segment->heat.last = agenda_.moment();
    hierarchy_.Rank(*segment, true);
  }
  segment->valid.Add(missing);
  segment->Expect(missing.Span(), agenda_.now(), at, /*by_forecast=*/true);
  Await(*segment, order, missing.bytes());
  return true;
}

void Loader::Raise(Segment& segment, const prefetch::Order& order, Instant& at) {
  File& file = *segment.file;
  const size_t tier = segment.piece.tier;
  const bool rises =
      !file.policy.keeps_files_whole && tier > FastestTier(file, order) && segment.dirty.empty();
  if (file.file_policy.pin ? tier == *file.file_policy.pin : !rises) return;
  // What is on its way is where it was sent.
  if (segment.arrives_at > agenda_.now()) return;
  const size_t slowest = std::max<size_t>(tier, 1) - 1;
  const std::optional<Piece> target = FindRoom(file, segment.index, segment.valid.Span(), order, slowest, at);
  if (!target) return;
  allocator_.Move(segment, *target, at);
  Await(segment, order, 0);
}

size_t Loader::FastestTier(const File& file, const prefetch::Order& order) const {
  return std::max<size_t>(order.far && hierarchy_.size() > 1 ? 1 : 0, file.file_policy.tier);
}

std::optional<Piece> Loader::FindRoom(File& file, uint64_t index, Range span, const prefetch::Order& order,
                                      size_t slowest, Instant& at) {
  const Segment* held = file.Find(index);
  if (file.file_policy.pin) return allocator_.ForPinned(file, held, span, at);
  size_t fastest = FastestTier(file, order);
  if (file.policy.keeps_files_whole) fastest = slowest = allocator_.Choose(file, index, span, false).tier;
  slowest = std::min(std::max(slowest, fastest), hierarchy_.size() - 1);
  const Allocator::Push push{
      .colder_than = placement::MakesWayForForecast(order.heat, order.spares_since, agenda_.moment()),
      .moves_down = true,
      .spared = held};
  for (size_t tier = fastest; tier <= slowest; ++tier) {
    const uint64_t awaited_bytes = hierarchy_[tier].list(EvictionList::kAwaited).bucket_bytes;
    if (awaited_bytes + span.size() > hierarchy_[tier].capacity_bytes / 2) continue;
    if (auto piece = allocator_.InTier(tier, span, push, at)) return piece;
  }
  return std::nullopt;
}

void Loader::Await(Segment& segment, const prefetch::Order& order, uint64_t bytes) {
  if (segment.unread_bytes == 0)
    segment.forecaster = bytes > 0 ? std::optional(order.predictor) : std::nullopt;
  if (segment.forecaster) traffic_.forecasts.at(*segment.forecaster).fetched_bytes += bytes;
  // One that was there already is held until it is next read, and counts for no predictor.
  segment.unread_bytes = std::max<uint64_t>(segment.unread_bytes + bytes, 1);
  segment.awaited_until = std::max(segment.awaited_until, agenda_.moment() + order.within_seconds);
  hierarchy_.Relist(segment);
}

}  // namespace tierfs::simulator
