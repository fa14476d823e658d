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

// What the kernel does by itself on one node, and cannot do for a file system that several nodes mount. Such
// a mount caches nothing.
class Sharing {
 public:
  virtual ~Sharing() = default;

  // A lock that stands in this one's way, if there is any.
  virtual Result<std::optional<Lock>> TestLock(OpenFile& file, const Lock& lock) = 0;
  // EAGAIN if one does, unless it `waits`.
  virtual Result<> SetLock(OpenFile& file, const Lock& lock, bool waits) = 0;
  virtual Result<size_t> Append(OpenFile& file, Bytes data) = 0;
};

}  // namespace tierfs::fs
