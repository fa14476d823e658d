#pragma once

#include <array>

#include "base/env/mutex.h"
#include "placement/cache/allocator.h"
#include "placement/writeback/schedule/activity.h"

namespace tierfs::placement {

// Compresses and deduplicates the segments of the tiers that ask for it. Writes always store plain bytes, and
// this follows them. A packed piece is never written again: a write goes to a copy. Safe for concurrent use,
// by callers that hold no layout's lock.
class Packer {
 public:
  Packer(const Settings& settings, Hierarchy& hierarchy, metad::Layouts& layouts, Allocator& allocator,
         const Activity& activity)
      : settings_(settings),
        hierarchy_(hierarchy),
        layouts_(layouts),
        allocator_(allocator),
        activity_(activity),
        pieces_(hierarchy) {}

  // For the background. Packs a segment of each tier if it is time, and returns when to call again.
  // Callers take turns, so none is told that all is packed while another is still at it.
  Instant PackSome();
  // For after a write. Packs a little where room is running out, so that writers cannot outrun the packing.
  void KeepUp();

 private:
  // A segment as it was when it was read.
  struct Snapshot {
    Piece piece;
    uint64_t version = 0;
    ScratchPool::Lease image;

    [[nodiscard]] Range range() const { return piece.valid.Span(); }
    [[nodiscard]] Bytes bytes(Range part) const { return {image->data() + part.begin, part.size()}; }
  };

  [[nodiscard]] Duration SettleTime() const { return 10 * settings_.organize_every; }
  // False if there was none to take.
  bool PackNext(size_t tier, bool urgent);
  void Pack(size_t tier, Layout& layout, uint64_t index);
  std::optional<Snapshot> Read(size_t tier, Layout& layout, uint64_t index);
  // These give a piece with a hold on it.
  std::optional<Piece> FindShared(const Snapshot& snapshot, uint64_t digest);
  std::optional<Piece> Compress(const Snapshot& snapshot, metad::Pack pack);

  const Settings& settings_;
  Hierarchy& hierarchy_;
  metad::Layouts& layouts_;
  Allocator& allocator_;
  const Activity& activity_;
  Pieces pieces_;

  Mutex background_;
  // By digest. Equal segments that were packed at the same time would each miss the other, and stay apart for
  // good.
  std::array<Mutex, 256> turns_;
};

}  // namespace tierfs::placement
