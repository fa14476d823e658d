#pragma once

#include <deque>
#include <optional>

#include "placement/engine.h"
#include "placement/writeback/far_transfer.h"

namespace tierfs::placement {

// Writes the dirty bytes of a file, as they are when it is made, to an open backing file. It goes in windows,
// each synced and then marked clean, so that a large file frees space as it lands.
class Transfer {
 public:
  // Needs the layout's lock.
  Transfer(Engine& engine, Layout& layout);
  // Takes the lock if other nodes hold the bytes.
  ~Transfer();

  // Leaves the last window to be synced and committed. `backing_size` is the file's size now.
  Result<> Write(const tiers::BackingFile& file, uint64_t backing_size, bool published);
  // After a sync: marks what was written as clean. Needs the layout's lock, and leaves saving to the caller.
  Result<> Commit();

 private:
  struct Slot {
    ScratchPool::Lease image;
    unsigned writes = 0;
  };

  // Returns the offset that it reaches.
  uint64_t ChooseWindow();
  Result<> WriteWindow(const tiers::BackingFile& file);
  Result<> WritePassing(const tiers::BackingFile& file);
  void CommitPassing();
  Result<> WriteSegment(const tiers::BackingFile& file, tiers::IoQueue& queue, uint64_t index);
  // Returns what is to be written of `image`.
  Result<RangeSet> Load(uint64_t index, char* image);
  Result<RangeSet> Bridge(uint64_t index, char* image, LayoutLock& lock);
  bool LoadBesideWriters(uint64_t index, char* image, LayoutLock& lock);
  Result<size_t> FreeSlot(tiers::IoQueue& queue);
  Result<> Reap(tiers::IoQueue& queue, size_t leave);
  Result<> SetDirect(const tiers::BackingFile& file, tiers::IoQueue& queue, bool direct);

  Engine& engine_;
  Layout& layout_;
  metad::LayoutHeader plan_;
  uint64_t reshapes_;
  std::vector<std::shared_ptr<metad::PassingWrite>> passing_;
  bool large_ = false;
  bool may_be_direct_ = false;
  bool direct_ = false;
  std::vector<uint64_t> window_;
  uint64_t reached_ = 0;
  uint64_t written_end_ = 0;
  std::deque<Slot> slots_;
  std::optional<FarTransfer> far_;
};

}  // namespace tierfs::placement
