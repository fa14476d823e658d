#include "placement/cache/mover.h"

#include <utility>

#include "base/log.h"
#include "placement/cache/segment_edit.h"

namespace tierfs::placement {

Result<> Mover::Move(Layout& layout, uint64_t index, Piece target, LayoutLock* lock) {
  const auto held = layout.segments.find(index);
  if (held == layout.segments.end() || !target.window().Contains(held->second.live.valid.Span())) {
    hierarchy_.Free(target);
    return Error{EAGAIN};
  }
  const Piece from = held->second.live;
  const uint64_t version = held->second.version;
  const ScratchPool::Lease image = hierarchy_.scratch().Take();
  const auto load = [&] { return pieces_.Load(from, from.valid.Span(), image->data()); };

  // Memory is quick to read, and must not be read while it is written.
  const bool in_memory = hierarchy_.DeviceOf(from).pool->instant();
  Result<> copied = in_memory ? load() : Result<>();
  if (lock != nullptr) lock->unlock();
  if (!in_memory) copied = load();
  if (copied) copied = pieces_.Fill(target, from.valid, {image->data()});
  if (lock != nullptr) lock->lock();

  if (!layout.Unchanged(index, version)) copied = Error{EAGAIN};
  if (!copied) {
    hierarchy_.Free(target);
    if (copied.code() == kDamaged) Damaged(layout, index);
    return copied;
  }
  const uint64_t bytes = target.valid.bytes();
  hierarchy_[target.tier].written_bytes += bytes;
  (target.tier < from.tier ? hierarchy_.traffic.promoted_bytes : hierarchy_.traffic.demoted_bytes) += bytes;
  SegmentEdit(hierarchy_, layout, index).ReplaceLive(std::move(target));
  hierarchy_.Save(layout);
  return {};
}

void Mover::Damaged(Layout& layout, uint64_t index) {
  {
    SegmentEdit segment(hierarchy_, layout, index);
    LogWarning("file {}: segment {} is damaged in tier {}", layout.id, index,
               hierarchy_[segment->live.tier].name);
    if (segment->synced && segment->saved) {
      hierarchy_.Retire(layout, std::exchange(segment->live, *segment->saved));
      segment->saved.reset();
    } else {
      for (const Range range : segment->dirty)
        layout.lost.Add(range.Shifted(index * hierarchy_.segment_bytes()));
      segment.Discard();
    }
  }
  ++layout.reshapes;
  hierarchy_.Save(layout);
}

}  // namespace tierfs::placement
