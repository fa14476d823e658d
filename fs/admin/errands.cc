#include "fs/admin/errands.h"

#include <map>

#include "fs/steering/pins.h"
#include "placement/cache/segment_edit.h"
#include "prefetch/prefetcher.h"

namespace tierfs::fs {
namespace {

// So that the last files of a request do not push its first ones out. It ends with the request.
constexpr Duration kShieldFor = std::chrono::hours(1);

// The auditor remembers segments that have left the tiers, and the tiers also count writes.
void AddHeat(placement::Hierarchy& hierarchy, const prefetch::Heatmap& audited, metad::Layout* layout,
             uint64_t size, Holding& holding) {
  const metad::Moment now = placement::WallMoment();
  const uint64_t segment_bytes = hierarchy.segment_bytes();
  std::map<uint64_t, FileHeat::Segment> found;
  const auto add = [&](uint64_t index, const metad::Heat& heat) -> FileHeat::Segment& {
    FileHeat::Segment& segment = found[index];
    segment.score = std::max(segment.score, heat.Score(now));
    segment.references = std::max<uint64_t>(segment.references, heat.references);
    return segment;
  };
  for (const auto& [index, known] : audited) {
    add(index, known.heat).predecessor =
        known.predecessor < 0 ? -1 : known.predecessor * static_cast<int64_t>(segment_bytes);
  }
  if (layout != nullptr) {
    const metad::LayoutLock lock(layout->mutex);
    for (const auto& [index, held] : layout->segments)
      add(index, held.heat).tier = hierarchy[held.live.tier].name;
  }
  for (auto& [index, segment] : found) {
    segment.offset = index * segment_bytes;
    if (segment.offset >= size) break;
    segment.length = std::min(segment_bytes, size - segment.offset);
    holding.heat.push_back(std::move(segment));
  }
}

void CountSegment(const metad::Segment& segment, metad::Range inside, Holding& holding) {
  Holding::Tier& tier = holding.tiers[segment.live.tier];
  const uint64_t bytes = segment.live.valid.Within(inside).bytes();
  tier.bytes += bytes;
  tier.pinned_bytes += segment.pinned ? bytes : 0;
  tier.pinned_space_bytes += segment.pinned ? segment.live.space_bytes() : 0;
  holding.dirty_bytes += segment.dirty.Within(inside).bytes();
}

void EvictSegment(placement::Hierarchy& hierarchy, metad::Layout& layout, uint64_t index, metad::Range inside,
                  Holding& holding) {
  using enum Holding::Obstacle;
  const metad::Segment& held = layout.segments.at(index);
  metad::RangeSet clean = held.live.valid.Within(inside);
  if (layout.file_policy.pin || held.pinned) {
    if (!clean.empty()) holding.obstacle = kPinned;
    return;
  }
  if (held.dirty.Overlaps(inside)) holding.obstacle = layout.file_policy.scratch ? kScratch : kDirty;
  clean.Remove(held.dirty);
  holding.evicted_bytes += clean.bytes();
  placement::SegmentEdit segment(hierarchy, layout, index);
  placement::Pieces(hierarchy).Trim(segment->live, clean);
}

void RunOnLayout(placement::Engine& engine, const Errand& errand, metad::Layout& layout, Holding& holding) {
  using enum Errand::Kind;
  if (errand.kind == kShield || errand.kind == kUnshield)
    engine.loader.Shield(layout, errand.kind == kShield ? kShieldFor : Duration(), errand.range);
  const uint64_t segment_bytes = engine.hierarchy.segment_bytes();
  const metad::LayoutLock lock(layout.mutex);
  auto next = layout.segments.lower_bound(errand.range.begin / segment_bytes);
  while (next != layout.segments.end() && next->first * segment_bytes < errand.range.end) {
    const auto& [index, segment] = *next++;
    const uint64_t base = index * segment_bytes;
    const metad::Range inside{std::max(errand.range.begin, base) - base, errand.range.end - base};
    CountSegment(segment, inside, holding);
    if (errand.kind == kEvict) EvictSegment(engine.hierarchy, layout, index, inside, holding);
  }
  if (errand.kind == kUnshield) engine.organizer.GatherLater(layout);
  if (errand.kind != kEvict) return;
  ++layout.base_version;  // So that no fetch in flight brings it back.
  engine.hierarchy.Save(layout);
}

std::vector<Holdings::Tier> DescribeTiers(placement::Hierarchy& hierarchy) {
  std::vector<Holdings::Tier> tiers;
  tiers.reserve(hierarchy.size());
  for (size_t tier = 0; tier < hierarchy.size(); ++tier) {
    tiers.push_back(
        {.name = hierarchy[tier].name,
         .capacity_bytes = hierarchy[tier].capacity_bytes(),
         .pin_allowance_bytes = hierarchy.PinAllowance(tier),
         .pinned_space_bytes = hierarchy[tier].list(placement::EvictionList::kPinned).bucket_bytes});
  }
  return tiers;
}

}  // namespace

Result<Holdings> RunErrand(placement::Engine& engine, prefetch::Prefetcher& prefetcher, const Errand& errand,
                           std::span<const FoundFile> files,
                           const std::function<std::vector<metad::FileId>(size_t)>& layouts_of) {
  Holdings holdings{.tiers = DescribeTiers(engine.hierarchy)};
  for (size_t at = 0; at < files.size(); ++at) {
    Holding& holding = holdings.files.emplace_back();
    holding.tiers.resize(holdings.tiers.size());
    for (const metad::FileId id : layouts_of(at)) {
      const metad::LayoutPtr layout = TRY(engine.layouts.Find(id));
      if (errand.kind == Errand::Kind::kHeat) {
        AddHeat(engine.hierarchy, prefetcher.HeatmapOf(id), layout.get(), files[at].size, holding);
      } else if (layout) {
        RunOnLayout(engine, errand, *layout, holding);
      }
    }
  }
  if (errand.kind != Errand::Kind::kEvict) return holdings;
  TRY(engine.store.Commit());
  engine.hierarchy.Collect();
  engine.hierarchy.ReclaimAll();
  return holdings;
}

Result<placement::Loader::Loaded> LoadLayout(placement::Engine& engine, const metad::LayoutPtr& layout,
                                             const LoadOrder& order) {
  // The nodes of a job may have different tiers.
  const size_t tier = std::min<size_t>(order.tier.value_or(0), engine.hierarchy.size() - 1);
  const placement::Loader::Hold hold(layout);
  placement::Loader::Loaded loaded =
      TRY(engine.loader.Load(*layout, {.range = order.range,
                                       .fastest_tier = tier,
                                       .slowest_tier = order.tier ? tier : SIZE_MAX,
                                       .expected_within = kShieldFor}));
  if (order.pins_segments && !loaded.out_of_room)
    loaded.out_of_room = !PinSegments(engine, *layout, order.range, tier);
  return loaded;
}

}  // namespace tierfs::fs
