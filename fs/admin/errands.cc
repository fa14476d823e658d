#include "fs/admin/errands.h"

#include <map>

#include "base/log.h"
#include "placement/cache/segment_edit.h"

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

void RunOnLayout(const Errands::Parts& parts, const Errand& errand, metad::Layout& layout, Holding& holding) {
  using enum Errand::Kind;
  if (errand.kind == kShield || errand.kind == kUnshield)
    parts.loader.Shield(layout, errand.kind == kShield ? kShieldFor : Duration(), errand.range);
  const uint64_t segment_bytes = parts.hierarchy.segment_bytes();
  const metad::LayoutLock lock(layout.mutex);
  auto next = layout.segments.lower_bound(errand.range.begin / segment_bytes);
  while (next != layout.segments.end() && next->first * segment_bytes < errand.range.end) {
    const auto& [index, segment] = *next++;
    const uint64_t base = index * segment_bytes;
    const metad::Range inside{std::max(errand.range.begin, base) - base, errand.range.end - base};
    CountSegment(segment, inside, holding);
    if (errand.kind == kEvict) EvictSegment(parts.hierarchy, layout, index, inside, holding);
  }
  if (errand.kind == kUnshield) parts.organizer.GatherLater(layout);
  if (errand.kind != kEvict) return;
  ++layout.base_version;  // So that no fetch in flight brings it back.
  parts.hierarchy.Save(layout);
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

Result<Holdings> Errands::Run(const Errand& errand, std::span<const FoundFile> files,
                              const std::function<std::vector<metad::FileId>(size_t)>& layouts_of) {
  Holdings holdings{.tiers = DescribeTiers(parts_.hierarchy)};
  for (size_t at = 0; at < files.size(); ++at) {
    Holding& holding = holdings.files.emplace_back();
    holding.tiers.resize(holdings.tiers.size());
    for (const metad::FileId id : layouts_of(at)) {
      const metad::LayoutPtr layout = TRY(parts_.layouts.Find(id));
      if (errand.kind == Errand::Kind::kHeat) {
        AddHeat(parts_.hierarchy, parts_.prefetcher.HeatmapOf(id), layout.get(), files[at].size, holding);
      } else if (layout) {
        RunOnLayout(parts_, errand, *layout, holding);
      }
    }
  }
  if (errand.kind != Errand::Kind::kEvict) return holdings;
  TRY(parts_.hierarchy.store().Commit());
  parts_.hierarchy.Collect();
  parts_.hierarchy.ReclaimAll();
  return holdings;
}

Result<placement::Loader::Loaded> Errands::Load(const metad::LayoutPtr& layout, const LoadOrder& order) {
  // The nodes of a job may have different tiers.
  const size_t tier = std::min<size_t>(order.tier.value_or(0), parts_.hierarchy.size() - 1);
  const placement::Loader::Hold hold(layout);
  placement::Loader::Loaded loaded =
      TRY(parts_.loader.Load(*layout, {.range = order.range,
                                       .fastest_tier = tier,
                                       .slowest_tier = order.tier ? tier : SIZE_MAX,
                                       .expected_within = kShieldFor}));
  if (order.pins_segments && !loaded.out_of_room)
    loaded.out_of_room = !parts_.pins.PinSegments(*layout, order.range, tier);
  return loaded;
}

void Errands::CatchUp() {
  parts_.lending.CollectAll();
  LogIfFailed(parts_.hierarchy.store().Commit());
  parts_.hierarchy.Collect();
}

void Errands::AddTo(VolumeStatus& status, ProblemList& problems) {
  AddTiers(parts_.hierarchy, parts_.tree, status, problems);
  if (const auto failure = recorder_ != nullptr ? recorder_->failure() : std::nullopt)
    problems.Add(Problem::Kind::kNotice, [&] { return metad::Notice{recorder_->path(), *failure}; });
  status.prefetch.dropped_events = parts_.prefetcher.dropped_events();
  status.preload = {.read_bytes = parts_.lending.read_bytes, .written_bytes = parts_.lending.written_bytes};
}

}  // namespace tierfs::fs
