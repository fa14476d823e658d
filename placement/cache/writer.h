#pragma once

#include <absl/functional/function_ref.h>

#include "placement/cache/allocator.h"
#include "placement/cache/buffer.h"
#include "placement/cache/hierarchy.h"
#include "placement/cache/organizer.h"
#include "placement/cache/packer.h"
#include "placement/writeback/schedule/activity.h"

namespace tierfs::placement {

// Takes a program's bytes into this node's tiers. Safe for concurrent use.
class Writer {
 public:
  Writer(Hierarchy& hierarchy, Allocator& allocator, Buffer& buffer, Packer& packer, Organizer& organizer,
         Activity& activity)
      : hierarchy_(hierarchy),
        allocator_(allocator),
        buffer_(buffer),
        packer_(packer),
        organizer_(organizer),
        activity_(activity) {}

  // Calls `put` with each segment's share of `data` and its offset, and with no lock held. After ENOSPC it
  // waits for room, and calls it again. Counts in `done` how far it gets.
  Result<> Write(uint8_t policy, uint64_t offset, Bytes data,
                 absl::FunctionRef<Result<>(uint64_t, Bytes)> put, size_t& done);
  // A program has written so many bytes by itself.
  void NoteGrowth(uint8_t policy, uint64_t bytes);
  // At a close: trims the last bucket, and checksums now or soon. Needs the layout's lock.
  void Seal(const LayoutPtr& layout);

 private:
  Hierarchy& hierarchy_;
  Allocator& allocator_;
  Buffer& buffer_;
  Packer& packer_;
  Organizer& organizer_;
  Activity& activity_;
};

}  // namespace tierfs::placement
