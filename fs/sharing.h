#pragma once

#include <sys/types.h>

#include <cstdint>
#include <optional>

#include "fs/file_system.h"

namespace tierfs::fs {

struct Lock {
  enum class Type : uint8_t { kUnlock, kRead, kWrite };

  Type type = Type::kUnlock;
  bool is_flock = false;  // The two kinds do not see each other.
  uint64_t first = 0;
  uint64_t last = INT64_MAX;
  uint64_t owner = 0;  // The kernel's number for a process, or for an open file.
  pid_t pid = 0;
};

// What a kernel keeps of a file even when its descriptors are direct: the pages of mappings and of splice(2),
// and the size at which those end.
class KernelPages {
 public:
  virtual ~KernelPages() = default;

  // Writes back those of the pages that are dirty, waits for that and for their reads, and drops them.
  virtual void Drop(InodeId inode, uint64_t begin, uint64_t end) = 0;
  // Waits for a read of the last page. That a file has shrunk, the kernel learns from a short read.
  virtual void GrowTo(InodeId inode, uint64_t size) = 0;
};

// What the kernel does by itself on one node, and cannot do for a file system that several nodes mount. All
// descriptors of such a mount are direct.
class Sharing {
 public:
  virtual ~Sharing() = default;

  // A lock that stands in this one's way, if there is any.
  virtual Result<std::optional<Lock>> TestLock(OpenFile& file, const Lock& lock) = 0;
  // EAGAIN if one does, unless it `waits`. A lock ends at the latest with the release of `file`.
  virtual Result<> SetLock(OpenFile& file, const Lock& lock, bool waits) = 0;
  virtual Result<size_t> Append(OpenFile& file, Bytes data) = 0;
  // A read into the kernel's pages.
  virtual Result<> ReadPages(OpenFile& file, uint64_t offset, size_t size,
                             const FileSystem::ReadSink& sink) = 0;
  // By the one clock that all nodes go by.
  virtual Timestamp Now() = 0;
};

}  // namespace tierfs::fs
