#pragma once

#include "placement/cache/pieces.h"

namespace tierfs::placement {

// Takes segments from one piece to another. Every call needs the layout's lock, and saves the layout.
class Mover {
 public:
  explicit Mover(Hierarchy& hierarchy) : hierarchy_(hierarchy), pieces_(hierarchy) {}

  // Moves a segment into a piece that was allocated for it, or else frees the piece. Given the `lock`, it
  // lets go of that while it waits for a disk, and fails with EAGAIN if the segment changed meanwhile.
  Result<> Move(Layout& layout, uint64_t index, Piece target, LayoutLock* lock = nullptr);

  // The segment's bytes are wrong. Clean ones are forgotten, and dirty ones are lost unless an fsync kept
  // a copy.
  void Damaged(Layout& layout, uint64_t index);

 private:
  Hierarchy& hierarchy_;
  Pieces pieces_;
};

}  // namespace tierfs::placement
