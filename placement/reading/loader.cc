#include "placement/reading/loader.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "placement/cache/segment_edit.h"
#include "placement/policies/choice.h"
#include "placement/reading/fetcher.h"

namespace tierfs::placement {
namespace {

constexpr uint8_t kNoForecaster = UINT8_MAX;

// Marks `bytes` more of a clean segment as awaited, or just prolongs the wait.
void Await(Hierarchy& hierarchy, Layout& layout, uint64_t index, const Loader::Order& order, uint64_t bytes) {
  if (!layout.segments.contains(index) || layout.dirty_segments.contains(index)) return;
  const Moment now = WallMoment();
  SegmentEdit segment(hierarchy, layout, index);
  segment.KeepVersion();
  metad::Forecast& forecast = segment->forecast;
  if (forecast.unread_bytes == 0)
    forecast.forecaster = bytes > 0 ? order.forecaster.value_or(kNoForecaster) : kNoForecaster;
  if (bytes > 0 && forecast.forecaster < kMostForecasters) {
    hierarchy.traffic.forecasts.at(forecast.forecaster).fetched_bytes += bytes;
  }
  // One that was there already is held until it is next read, and counts for no predictor.
  forecast.unread_bytes = std::max<uint64_t>(forecast.unread_bytes + bytes, 1);
  forecast.until = std::max(forecast.until, now + Seconds(order.expected_within));
  const bool first = segment->cools_at == 0;
  if (!first) return;
  segment->heat = order.heat;
  if (!order.forecaster) segment->heat.AddReference(now);
  if (segment->heat.references == 0) segment->heat.last = now;
  hierarchy.Rank(layout, *segment, now, first);
}

}  // namespace

Loader::Hold::Hold(LayoutPtr layout) : layout_(std::move(layout)) {
  const LayoutLock lock(layout_->mutex);
  ++layout_->holds;
}

Loader::Hold::~Hold() {
  std::shared_ptr<tiers::BackingFile> reader;  // Closed without the lock.
  const LayoutLock lock(layout_->mutex);
  if (--layout_->holds == 0) reader = std::move(layout_->reader);
}

Result<Loader::Loaded> Loader::Load(Layout& layout, const Order& order) {
  const uint64_t segment_bytes = hierarchy_.segment_bytes();
  Loaded loaded;
  LayoutLock lock(layout.mutex);
  for (uint64_t index = order.range.begin / segment_bytes;
       index * segment_bytes < std::min(order.range.end, layout.size) && !loaded.out_of_room; ++index) {
    if (layout.dropped || layout.file_policy.bypass || backlog_.stopping()) break;
    const uint64_t base = index * segment_bytes;
    const Range range{std::max(order.range.begin, base) - base,
                      std::min(order.range.end - base, segment_bytes)};
    TRY(Fetch(layout, lock, index, range, order, loaded));
    if (!loaded.out_of_room) Raise(layout, lock, index, order, loaded);
  }
  hierarchy_.Save(layout);
  lock.unlock();
  if (loaded.fetched_bytes > 0) organizer_.NoteGrowth();
  return loaded;
}

Result<> Loader::Fetch(Layout& layout, LayoutLock& lock, uint64_t index, Range range, const Order& order,
                       Loaded& loaded) {
  Fetcher fetcher(bases_, hierarchy_.segment_bytes(), layout);
  if (order.forecaster && fetcher.passes_through()) return {};
  RangeSet missing = fetcher.Uncached(index, range);
  while (!order.forecaster && !fetcher.OnTheirWay(index, missing).empty()) {
    TRY(fetcher.Wait(lock));
    missing = fetcher.Uncached(index, range);
  }
  missing.Remove(fetcher.OnTheirWay(index, missing));
  if (missing.empty()) return {};
  RangeSet all = missing;
  if (const auto held = layout.segments.find(index); held != layout.segments.end()) {
    if (held->second.live.durable && !held->second.dirty.empty()) return {};
    all.Add(held->second.live.valid);
  }

  const uint64_t version = layout.base_version;
  fetcher.Claim(index, missing);
  std::optional<Piece> piece = FindRoom(layout, lock, index, all.Span(), order, order.slowest_tier);
  loaded.out_of_room = !piece;
  if (!piece) return {};

  const ScratchPool::Lease image = hierarchy_.scratch().Take();
  std::vector<tiers::IoRequest> requests;
  for (const Range part : missing) {
    requests.push_back({.offset = (index * hierarchy_.segment_bytes()) + part.begin,
                        .data = image->data() + part.begin,
                        .size = part.size()});
  }
  Result<> fetched = bases_.Read(layout, lock, requests);
  if (fetched) {
    lock.unlock();
    fetched = Pieces(hierarchy_).Fill(*piece, missing, {image->data()});
    lock.lock();
  }
  if (!fetched || layout.base_version != version) {
    hierarchy_.Free(*piece);
    if (layout.base_version == version) return fetched;
    // It was cut, or has landed, meanwhile. A prediction is not worth a second fetch.
    fetcher.Unclaim();
    return order.forecaster || layout.dropped ? Result<>() : Fetch(layout, lock, index, range, order, loaded);
  }
  buffer_.Adopt(layout, index, *std::move(piece), image->data());
  Await(hierarchy_, layout, index, order, missing.bytes());
  hierarchy_.Save(layout);
  loaded.fetched_bytes += missing.bytes();
  return {};
}

void Loader::Raise(Layout& layout, LayoutLock& lock, uint64_t index, const Order& order, Loaded& loaded) {
  const auto held = layout.segments.find(index);
  if (held == layout.segments.end()) return;
  const Piece live = held->second.live;
  const bool may_split = !order.forecaster || !PolicyAt(layout.file_policy.policy).keeps_files_whole;
  const bool rises = may_split && !held->second.pinned &&
                     live.tier > std::max<size_t>(order.fastest_tier, layout.file_policy.tier) &&
                     (!order.forecaster || held->second.dirty.empty());
  if (!order.forecaster) Await(hierarchy_, layout, index, order, 0);
  // Staging into any tier leaves what is in one alone.
  if (layout.file_policy.pin ? live.tier == *layout.file_policy.pin
                             : !rises || (!order.forecaster && live.tier <= order.slowest_tier)) {
    return;
  }
  const size_t slowest = std::min<size_t>(order.slowest_tier, std::max<size_t>(live.tier, 1) - 1);
  std::optional<Piece> target = FindRoom(layout, lock, index, live.valid.Span(), order, slowest);
  if (!target) {
    loaded.out_of_room = !order.forecaster;
    return;
  }
  if (!Mover(hierarchy_).Move(layout, index, *std::move(target), &lock)) return;
  loaded.moved_bytes += live.valid.bytes();
  Await(hierarchy_, layout, index, order, 0);
}

std::optional<Piece> Loader::FindRoom(Layout& layout, LayoutLock& lock, uint64_t index, Range span,
                                      const Order& order, size_t slowest) {
  const metad::StoredPolicy file_policy = layout.file_policy;
  size_t fastest = std::max<size_t>(order.fastest_tier, order.forecaster ? file_policy.tier : 0);
  if (order.slowest_tier == SIZE_MAX) fastest = std::max<size_t>(fastest, file_policy.tier);
  if (order.forecaster && PolicyAt(file_policy.policy).keeps_files_whole) {
    fastest = slowest = allocator_.Choose({&layout, index}, span, false).tier;
  }
  slowest = std::min(std::max(slowest, fastest), hierarchy_.size() - 1);

  Allocator::Push push{.moves_down = true, .dirty_too = !order.forecaster};
  if (order.forecaster) push.colder_than = MakesWayForForecast(order.heat, order.spares_since, WallMoment());
  const auto welcomes = [&](size_t tier) {
    return !order.forecaster || hierarchy_[tier].list(EvictionList::kAwaited).bucket_bytes + span.size() <=
                                    hierarchy_[tier].limit_bytes / 2;
  };

  lock.unlock();
  std::optional<Piece> piece =
      file_policy.pin ? allocator_.ForPinned(*file_policy.pin, {}, span) : std::nullopt;
  for (size_t tier = fastest; tier <= slowest && !piece && !file_policy.pin; ++tier) {
    if (welcomes(tier)) piece = allocator_.InTier(tier, {}, span, push);
  }
  lock.lock();
  return piece;
}

void Loader::Shield(Layout& layout, Duration duration, Range range) {
  const uint64_t segment_bytes = hierarchy_.segment_bytes();
  const LayoutLock lock(layout.mutex);
  for (auto held = layout.segments.lower_bound(range.begin / segment_bytes);
       held != layout.segments.end() && held->first * segment_bytes < range.end; ++held) {
    const auto& [index, segment] = *held;
    if (duration > Duration::zero()) {
      Await(hierarchy_, layout, index, {.expected_within = duration}, 0);
    } else if (segment.forecast.unread_bytes > 0 && segment.forecast.forecaster == kNoForecaster) {
      SegmentEdit edit(hierarchy_, layout, index);
      edit.KeepVersion();
      edit->forecast = {};
    }
  }
  hierarchy_.Save(layout);
}

void Loader::GiveUp(Layout& layout, Range range) {
  const uint64_t segment_bytes = hierarchy_.segment_bytes();
  const LayoutLock lock(layout.mutex);
  for (auto held = layout.segments.lower_bound(range.begin / segment_bytes);
       held != layout.segments.end() && held->first * segment_bytes < range.end; ++held) {
    const metad::Forecast& forecast = held->second.forecast;
    if (forecast.unread_bytes == 0 || forecast.forecaster == kNoForecaster) continue;
    SegmentEdit segment(hierarchy_, layout, held->first);
    segment.KeepVersion();
    segment->forecast.until = 0;
  }
  hierarchy_.Save(layout);
}

void Loader::Warm(Layout& layout, uint64_t index, const metad::Heat& heat) {
  const LayoutLock lock(layout.mutex);
  const auto held = layout.segments.find(index);
  if (held == layout.segments.end() || heat.CoolsAt() <= held->second.heat.CoolsAt()) return;
  {
    SegmentEdit segment(hierarchy_, layout, index);
    segment.KeepVersion();
    segment->heat = heat;
    // The segment may have been used since this heat was taken.
    const double rank = segment->rank;
    hierarchy_.Rank(layout, *segment, heat.last, false);
    segment->rank = std::max(segment->rank, rank);
  }
  hierarchy_.Save(layout);
  organizer_.Offer(layout, index);
}

}  // namespace tierfs::placement
