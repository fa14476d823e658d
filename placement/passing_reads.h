#pragma once

#include <list>
#include <memory>
#include <mutex>
#include <optional>

#include "base/clock.h"
#include "placement/scratch.h"
#include "placement/types.h"

namespace tierfs::placement {

// Bytes that were read ahead of streams which pass the tiers by. They wait here for their reader, who then
// has one copy to wait for and not two. Safe for concurrent use; each call needs its layout's lock.
class PassingReads {
 public:
  // Of one segment.
  struct Block {
    uint64_t index = 0;
    Range range;
    ScratchPool::Lease image;
  };

  // Forgets what has waited too long.
  [[nodiscard]] bool HasRoom();
  // The block is what the backing file holds at the layout's present base_version.
  void Put(const Layout& layout, Block block);
  // A block that holds `range`, unless the backing file has changed since.
  std::optional<Block> Take(const Layout& layout, uint64_t index, Range range);

 private:
  struct Entry {
    Block block;
    std::weak_ptr<tiers::BackingFile> source;  // The layout's reader.
    uint64_t base_version = 0;
    Instant since;
  };

  std::mutex mutex_;
  std::list<Entry> entries_;  // Oldest first.
};

}  // namespace tierfs::placement
