#include <set>
#include <vector>

#include "base/env/parallel.h"
#include "placement/cache/buffer.h"
#include "placement/cache/segment_edit.h"
#include "placement/cache/upkeep.h"

namespace tierfs::placement {

namespace {

// Each is a tier, and a device of it.
Result<> SyncDevices(Hierarchy& hierarchy, const std::vector<std::pair<uint8_t, uint8_t>>& devices) {
  std::vector<Result<>> results(devices.size());
  ForEachInParallel(devices.size(), devices.size(), [&](size_t at) {
    const Piece piece{.tier = devices[at].first, .device = devices[at].second};
    results[at] = hierarchy.DeviceOf(piece).pool->Sync();
    if (!results[at]) hierarchy.SetAside(piece, results[at].error());
  });
  for (const Result<>& result : results) TRY(result);
  return {};
}

}  // namespace

// Returns no piece when the live one is on a disk and will do itself.
Result<std::optional<Piece>> Buffer::DurableCopy(Layout& layout, uint64_t index) {
  Segment& segment = layout.segments[index];
  if (!hierarchy_.InMemory(segment.live) && !hierarchy_.DeviceOf(segment.live).set_aside) {
    TRY(pieces_.AddChecksums(segment.live));
    return std::optional<Piece>();
  }
  std::optional<Piece> copy = allocator_.ForDurable({&layout, index}, segment.dirty.Span());
  if (!copy) return Error{ENOSPC};
  if (Result<> copied = pieces_.Copy(segment.live, *copy, segment.dirty); !copied) {
    hierarchy_.Retire(layout, *copy);
    if (copied.code() == kDamaged) mover_.Damaged(layout, index);
    return copied.error();
  }
  hierarchy_[copy->tier].written_bytes += copy->valid.bytes();
  return copy;
}

Result<> Buffer::MakeDurable(Layout& layout) {
  if (!IsIntact(hierarchy_)) return Error{ENOENT};
  TRY(HardenExtents(layout));
  std::map<uint64_t, std::optional<Piece>> copies;
  const auto write_and_sync = [&]() -> Result<> {
    std::set<std::pair<uint8_t, uint8_t>> used;
    for (const uint64_t index :
         std::vector(layout.unsynced_segments.begin(), layout.unsynced_segments.end())) {
      const std::optional<Piece>& copy = copies[index] = TRY(DurableCopy(layout, index));
      const Piece& piece = copy ? *copy : layout.segments[index].live;
      used.emplace(piece.tier, piece.device);
    }
    return SyncDevices(hierarchy_, {used.begin(), used.end()});
  };
  // No record may vouch for the copies before they are on the device.
  const Result<> written = write_and_sync();
  for (auto& [index, copy] : copies) {
    if (!written) {
      if (copy) hierarchy_.Retire(layout, *copy);
      continue;
    }
    SegmentEdit segment(hierarchy_, layout, index);
    (copy ? *copy : segment->live).durable = true;
    segment.ReplaceSaved(std::move(copy));
    segment->synced = true;
  }
  return written;
}

}  // namespace tierfs::placement
