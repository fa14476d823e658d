#include "fs/admin/file_heat.h"

#include <map>

#include "prefetch/prefetcher.h"

namespace tierfs::fs {

// The auditor remembers segments that have left the tiers, and the tiers also count writes.
Result<std::vector<FileHeat::Segment>> HeatOf(placement::Engine& engine, prefetch::Prefetcher& prefetcher,
                                              InodeId inode, uint64_t size) {
  const metad::Moment now = placement::WallMoment();
  const uint64_t segment_bytes = engine.hierarchy.segment_bytes();
  std::map<uint64_t, FileHeat::Segment> found;
  const auto add = [&](uint64_t index, const metad::Heat& heat) -> FileHeat::Segment& {
    FileHeat::Segment& segment = found[index];
    segment.score = std::max(segment.score, heat.Score(now));
    segment.references = std::max<uint64_t>(segment.references, heat.references);
    return segment;
  };
  for (const auto& [index, known] : prefetcher.HeatmapOf(inode)) {
    add(index, known.heat).predecessor =
        known.predecessor < 0 ? -1 : known.predecessor * static_cast<int64_t>(segment_bytes);
  }
  if (const metad::LayoutPtr layout = TRY(engine.layouts.Find(inode))) {
    const metad::LayoutLock lock(layout->mutex);
    for (const auto& [index, held] : layout->segments)
      add(index, held.heat).tier = engine.hierarchy[held.live.tier].name;
  }
  std::vector<FileHeat::Segment> segments;
  for (auto& [index, segment] : found) {
    segment.offset = index * segment_bytes;
    if (segment.offset >= size) break;
    segment.length = std::min(segment_bytes, size - segment.offset);
    segments.push_back(std::move(segment));
  }
  return segments;
}

}  // namespace tierfs::fs
