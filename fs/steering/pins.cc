#include "fs/steering/pins.h"

#include "placement/cache/segment_edit.h"

namespace tierfs::fs {
namespace {

using metad::Inode;
using metad::Layout;
using metad::LayoutLock;
using metad::Txn;

void SetPinned(placement::Engine& engine, Layout& layout, uint64_t index, bool pinned) {
  if (layout.segments.at(index).pinned == pinned) return;
  placement::SegmentEdit segment(engine.hierarchy, layout, index);
  segment.KeepVersion();
  segment->pinned = pinned;
}

// These need the layout's lock.

std::vector<uint64_t> PinnedSegments(const Layout& layout) {
  std::vector<uint64_t> pinned;
  for (const auto& [index, segment] : layout.segments) {
    if (segment.pinned) pinned.push_back(index);
  }
  return pinned;
}

void PinOutside(placement::Engine& engine, Layout& layout, std::span<const uint64_t> segments,
                metad::Range range) {
  for (const uint64_t index : segments) {
    const uint64_t begin = index * engine.hierarchy.segment_bytes();
    SetPinned(engine, layout, index, !range.Contains({begin, begin + 1}));
  }
}

void SetPolicy(placement::Engine& engine, Layout& layout, const metad::StoredPolicy& file_policy) {
  if (layout.file_policy.pin) engine.hierarchy[*layout.file_policy.pin].pins_overflowed = false;
  engine.buffer.SetFilePolicy(layout, file_policy);
}

void ChoosePin(placement::Engine& engine, Layout& layout, std::optional<uint8_t> pin) {
  Txn txn(engine.names);
  const Inode* inode = txn.Find(layout.id);
  if (inode == nullptr) return;
  const placement::FilePolicy file_policy = engine.policies.For(txn, *inode);
  metad::StoredPolicy stored = layout.file_policy;
  stored.pin = file_policy.mode == placement::Mode::kBypass ? std::nullopt : pin;
  stored.pin_is_chosen = stored.pin != file_policy.pin;
  SetPolicy(engine, layout, stored);
  engine.hierarchy.Save(layout, txn);
}

}  // namespace

void PinFile(placement::Engine& engine, Layout& layout, uint8_t tier) {
  const LayoutLock lock(layout.mutex);
  ChoosePin(engine, layout, tier);
}

bool PinSegments(placement::Engine& engine, Layout& layout, metad::Range range, uint8_t tier) {
  const uint64_t segment_bytes = engine.hierarchy.segment_bytes();
  LayoutLock lock(layout.mutex);
  for (uint64_t index = range.begin / segment_bytes; index * segment_bytes < range.end; ++index) {
    if (!layout.segments.contains(index)) continue;
    if (layout.segments.at(index).live.tier != tier) {
      const metad::Range span = layout.segments.at(index).live.valid.Span();
      lock.unlock();
      std::optional<metad::Piece> target = engine.allocator.ForPinned(tier, {}, span);
      lock.lock();
      if (!target || !placement::Mover(engine.hierarchy).Move(layout, index, *std::move(target), &lock))
        return false;
    }
    SetPinned(engine, layout, index, true);
    engine.hierarchy.Save(layout);
    if (!layout.segments.at(index).pinned) return false;
  }
  return true;
}

void Unpin(placement::Engine& engine, Layout& layout, metad::Range range) {
  const LayoutLock lock(layout.mutex);
  const std::vector<uint64_t> pinned = PinnedSegments(layout);
  ChoosePin(engine, layout, {});
  PinOutside(engine, layout, pinned, range);
  engine.hierarchy.Save(layout);
}

void FollowPolicy(placement::Engine& engine, Layout& layout, const metad::StoredPolicy& file_policy,
                  std::optional<metad::Range> unpinned) {
  const LayoutLock lock(layout.mutex);
  const std::vector<uint64_t> pinned = PinnedSegments(layout);
  SetPolicy(engine, layout, file_policy);
  if (unpinned) PinOutside(engine, layout, pinned, *unpinned);
  engine.hierarchy.Save(layout);
}

}  // namespace tierfs::fs
