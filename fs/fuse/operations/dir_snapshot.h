#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "base/env/mutex.h"
#include "fs/file_system.h"
#include "metad/store/record_cache.h"

namespace tierfs::fs::fuse {

// A listing as it was at one moment, in 16 bytes an entry beside the names.
class DirSnapshot {
 public:
  struct Item {
    const char* name = nullptr;
    uint64_t ino = 0;
    mode_t type = 0;
  };

  explicit DirSnapshot(const std::vector<DirEntry>& entries);

  [[nodiscard]] size_t size() const { return rows_.size(); }
  Item operator[](size_t index) const;

 private:
  struct Row {
    uint64_t ino;
    uint64_t name_offset : 48;
    uint64_t type : 16;
  };

  std::vector<Row> rows_;
  std::string names_;  // Each ends with a NUL.
};
using DirSnapshotPtr = std::shared_ptr<const DirSnapshot>;

// The snapshots that the kernel has in its cache. It may drop one while a program is halfway through, and
// then asks us for the rest. Safe for concurrent use.
class KeptSnapshots {
 public:
  // A listing's offsets carry this, so that the kernel never joins parts of two.
  struct Numbered {
    DirSnapshotPtr snapshot;
    uint32_t serial = 0;
  };

  Numbered Keep(InodeId directory, DirSnapshotPtr snapshot);
  // With no snapshot if none is kept.
  Numbered Find(InodeId directory);

 private:
  Mutex mutex_;
  metad::RecordCache<InodeId, Numbered> kept_ PROTECTED_BY(mutex_){SIZE_MAX};
  size_t entries_ PROTECTED_BY(mutex_) = 0;
  uint32_t last_serial_ PROTECTED_BY(mutex_) = 0;
};

}  // namespace tierfs::fs::fuse
