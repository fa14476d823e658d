#pragma once

#include <deque>
#include <functional>

#include "placement/backing_tree.h"
#include "placement/cache/hierarchy.h"

namespace tierfs::placement {

// Writes segments to one backing file, several at once, and past the page cache where that pays. For one
// thread. EAGAIN means that the backing directory refuses O_DIRECT, which another try does not use.
class SegmentWriter {
 public:
  // For about so many `segments`. `on_answer` is called when a write has ended.
  SegmentWriter(Hierarchy& hierarchy, BackingTree& tree, const tiers::BackingFile& file, size_t segments,
                std::function<void()> on_answer);
  ~SegmentWriter();

  static bool MayBeDirect(const BackingTree& tree, size_t segments) {
    return segments > 2 && tree.direct_writes;
  }

  // A buffer for the next segment.
  Result<char*> NextImage();
  // Begins to write those ranges of it.
  Result<> Write(uint64_t index, const RangeSet& ranges);
  // Waits for all that has begun.
  Result<> Finish();

 private:
  struct Slot {
    ScratchPool::Lease image;
    unsigned writes = 0;
  };

  Result<> Reap(size_t leave);
  Result<> SetDirect(bool direct);

  Hierarchy& hierarchy_;
  BackingTree& tree_;
  const tiers::BackingFile& file_;
  const std::function<void()> on_answer_;
  bool may_be_direct_;
  bool direct_ = false;
  size_t slot_ = 0;  // Of the last image.
  std::deque<Slot> slots_;
  tiers::IoQueue queue_;  // It ends before the images do.
};

}  // namespace tierfs::placement
