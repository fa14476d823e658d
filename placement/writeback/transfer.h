#pragma once

#include <optional>

#include "metad/namespace/namespace.h"
#include "placement/backing_tree.h"
#include "placement/cache/allocator.h"
#include "placement/cache/buffer.h"
#include "placement/cache/hierarchy.h"
#include "placement/reading/base_reader.h"
#include "placement/writeback/far_transfer.h"
#include "placement/writeback/schedule/backlog.h"

namespace tierfs::placement {

// Writes the dirty bytes of a file, as they are when it is made, to an open backing file. It goes in windows,
// each synced and then marked clean, so that a large file frees space as it lands.
class Transfer {
 public:
  struct Parts {
    metad::Namespace& names;
    Hierarchy& hierarchy;
    BackingTree& tree;
    Backlog& backlog;
    Allocator& allocator;
    Buffer& buffer;
    BaseReader& bases;
  };

  // Needs the layout's lock.
  Transfer(const Parts& parts, Layout& layout);
  // Takes the lock if other nodes hold the bytes.
  ~Transfer();

  // Leaves the last window to be synced and committed. `backing_size` is the file's size now.
  Result<> Write(const tiers::BackingFile& file, uint64_t backing_size, bool published);
  // After a sync: marks what was written as clean. Needs the layout's lock, and leaves saving to the caller.
  Result<> Commit();

 private:
  // Returns the offset that it reaches.
  uint64_t ChooseWindow();
  Result<> WriteWindow(const tiers::BackingFile& file);
  Result<> WritePassing(const tiers::BackingFile& file);
  void CommitPassing();
  [[nodiscard]] bool IsSparedVersion() const;
  // Returns what is to be written of `image`.
  Result<RangeSet> Load(uint64_t index, char* image);
  Result<RangeSet> Bridge(uint64_t index, char* image, LayoutLock& lock);
  bool LoadBesideWriters(uint64_t index, char* image, LayoutLock& lock);

  const Parts parts_;
  Layout& layout_;
  metad::LayoutHeader plan_;
  uint64_t reshapes_;
  std::vector<std::shared_ptr<metad::PassingWrite>> passing_;
  const size_t segments_;  // That were dirty.
  std::vector<uint64_t> window_;
  uint64_t reached_ = 0;
  uint64_t written_end_ = 0;
  std::optional<FarTransfer> far_;
};

}  // namespace tierfs::placement
