#pragma once

#include <deque>
#include <map>

#include "placement/cache/hierarchy.h"

namespace tierfs::placement {

// The share of a Transfer that other nodes write: the file's dirty extents as they are when it is made.
class FarTransfer {
 public:
  // Both need the layout's lock.
  FarTransfer(Hierarchy& hierarchy, Layout& layout);
  void End();

  // Returns the offset below which the backing file will then be right, but for extents that are still dirty.
  // A file that others can see, or that may go back to its last fsync, grows `in_order`. Otherwise every node
  // has its share in each window.
  uint64_t ChooseWindow(bool in_order, uint64_t size);
  [[nodiscard]] bool done() const { return waiting_.empty(); }
  // EAGAIN if the file was cut meanwhile, or has turned out to be lost.
  Result<> WriteWindow(const tiers::BackingFile& file);
  // Needs the layout's lock.
  void Commit();

 private:
  Hierarchy& hierarchy_;
  Layout& layout_;
  uint64_t reshapes_;
  std::map<uint32_t, std::deque<metad::Extent>> waiting_;  // By rank, in order.
  metad::Extents window_;
};

}  // namespace tierfs::placement
