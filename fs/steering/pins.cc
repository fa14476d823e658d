#include "fs/steering/pins.h"

#include <span>

#include "placement/cache/segment_edit.h"

namespace tierfs::fs {
namespace {

using metad::Inode;
using metad::Layout;
using metad::LayoutLock;
using metad::Txn;

void SetPinned(const Pins::Parts& parts, Layout& layout, uint64_t index, bool pinned) {
  if (layout.segments.at(index).pinned == pinned) return;
  placement::SegmentEdit segment(parts.hierarchy, layout, index);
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

void PinOutside(const Pins::Parts& parts, Layout& layout, std::span<const uint64_t> segments,
                metad::Range range) {
  for (const uint64_t index : segments) {
    const uint64_t begin = index * parts.hierarchy.segment_bytes();
    SetPinned(parts, layout, index, !range.Contains({begin, begin + 1}));
  }
}

void SetPolicy(const Pins::Parts& parts, Layout& layout, const metad::StoredPolicy& file_policy) {
  if (layout.file_policy.pin) parts.hierarchy[*layout.file_policy.pin].pins_overflowed = false;
  parts.buffer.SetFilePolicy(layout, file_policy);
}

void ChoosePin(const Pins::Parts& parts, Layout& layout, std::optional<uint8_t> pin) {
  Txn txn(parts.names);
  const Inode* inode = txn.Find(layout.id);
  if (inode == nullptr) return;
  const placement::FilePolicy file_policy = parts.policies.For(txn, *inode);
  metad::StoredPolicy stored = layout.file_policy;
  stored.pin = file_policy.mode == placement::Mode::kBypass ? std::nullopt : pin;
  stored.pin_is_chosen = stored.pin != file_policy.pin;
  SetPolicy(parts, layout, stored);
  parts.hierarchy.Save(layout, txn);
}

}  // namespace

void Pins::PinFile(Layout& layout, uint8_t tier) {
  const LayoutLock lock(layout.mutex);
  ChoosePin(parts_, layout, tier);
}

bool Pins::PinSegments(Layout& layout, metad::Range range, uint8_t tier) {
  const uint64_t segment_bytes = parts_.hierarchy.segment_bytes();
  LayoutLock lock(layout.mutex);
  for (uint64_t index = range.begin / segment_bytes; index * segment_bytes < range.end; ++index) {
    if (!layout.segments.contains(index)) continue;
    if (layout.segments.at(index).live.tier != tier) {
      const metad::Range span = layout.segments.at(index).live.valid.Span();
      lock.unlock();
      std::optional<metad::Piece> target = parts_.allocator.ForPinned(tier, {}, span);
      lock.lock();
      if (!target || !placement::Mover(parts_.hierarchy).Move(layout, index, *std::move(target), &lock))
        return false;
    }
    SetPinned(parts_, layout, index, true);
    parts_.hierarchy.Save(layout);
    if (!layout.segments.at(index).pinned) return false;
  }
  return true;
}

void Pins::Unpin(Layout& layout, metad::Range range) {
  const LayoutLock lock(layout.mutex);
  const std::vector<uint64_t> pinned = PinnedSegments(layout);
  ChoosePin(parts_, layout, {});
  PinOutside(parts_, layout, pinned, range);
  parts_.hierarchy.Save(layout);
}

void Pins::FollowPolicy(Layout& layout, const metad::StoredPolicy& file_policy,
                        std::optional<metad::Range> unpinned) {
  const LayoutLock lock(layout.mutex);
  const std::vector<uint64_t> pinned = PinnedSegments(layout);
  SetPolicy(parts_, layout, file_policy);
  if (unpinned) PinOutside(parts_, layout, pinned, *unpinned);
  parts_.hierarchy.Save(layout);
}

Result<std::string> Pins::TierOf(metad::FileId file, placement::FilePolicy file_policy) {
  if (const metad::LayoutPtr layout = TRY(parts_.layouts.Find(file))) {
    const LayoutLock lock(layout->mutex);
    if (layout->file_policy.pin_is_chosen) file_policy.pin = layout->file_policy.pin;
  }
  if (!file_policy.pin || file_policy.mode == placement::Mode::kBypass) return std::string();
  return parts_.hierarchy[*file_policy.pin].name;
}

}  // namespace tierfs::fs
