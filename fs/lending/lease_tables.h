#pragma once

#include <absl/container/flat_hash_map.h>

#include <vector>

#include "base/env/mutex.h"
#include "fs/file_system.h"
#include "fs/lending/lease_board.h"

namespace tierfs::fs {

// The tables in which leases for reading show where a file's segments lie. Anyone may take a segment out of
// them, whatever locks they hold. Safe for concurrent use.
class LeaseTables {
 public:
  explicit LeaseTables(uint64_t segment_bytes) : segment_bytes_(segment_bytes) {}

  // Call it before looking where the bytes are. The table begins at `offset`, with a segment.
  void Open(InodeId file, const LeaseSlot& slot, uint64_t offset);
  // Does nothing if the table has been wiped since.
  void Show(InodeId file, const LeaseSlot& slot, size_t position, uint64_t pool_offset, uint64_t size);
  void Close(InodeId file, const LeaseSlot& slot);

  void Hide(InodeId file, metad::Range range);
  // Hides all, for good.
  void Wipe(InodeId file);

 private:
  struct Table {
    LeaseSlot slot;
    uint64_t offset = 0;
    size_t positions = 0;  // None beyond these was shown.
    bool wiped = false;
  };

  const uint64_t segment_bytes_;
  std::atomic<size_t> file_count_ = 0;
  Mutex mutex_;  // Nothing else is taken under it.
  absl::flat_hash_map<InodeId, std::vector<Table>> tables_ PROTECTED_BY(mutex_);
};

}  // namespace tierfs::fs
