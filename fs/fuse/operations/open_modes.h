#pragma once

#include <absl/container/flat_hash_map.h>

#include <memory>
#include <optional>

#include "base/env/mutex.h"
#include "fs/file_system.h"
#include "fs/fuse/operations/file_end.h"

namespace tierfs::fs::fuse {

// In either mode, a write has reached us when it returns.
enum class IoMode : uint8_t {
  kCached,  // Through the kernel's page cache, which serves small and repeated reads.
  kDirect,  // Past it, which saves a copy.
};

// The mode that suits an open with these flags: direct for what is plainly output. `direct_mmap` tells
// whether the kernel can map a direct descriptor.
IoMode ModeFor(int flags, bool has_data, bool direct_mmap);

// Keeps a file from having a direct writer and a cached descriptor at once, since a direct write can leave a
// stale page behind it. Safe for concurrent use.
class OpenModes {
 public:
  // Counts an open, and returns the mode that it must have. If that would be direct against its wish, waits
  // up to `patience` for the writers to leave: the RELEASE of a file that was just closed can follow the next
  // OPEN.
  IoMode Join(InodeId inode, IoMode wanted, int flags, Duration patience = {});
  void Leave(InodeId inode, IoMode mode, int flags);
  // The kernel keeps pages although the descriptor is direct, as it does for a mapping.
  void NotePages(InodeId inode);
  // Whether the kernel has no pages or offsets that a lease would put out of date, or miss.
  bool AllowsLease(InodeId inode, bool writes);
  // The kernel takes the size in its answer to SETATTR or LINK, however late, and a seek to the end uses the
  // size that it finds after its GETATTR. Call the first before such a request of `thread` is served. It is
  // over once that thread asks for something else, or a write has got the inode's lock.
  void UnsettleSize(InodeId inode, pid_t thread);
  void SettleSize(InodeId inode);
  bool SizeIsSettled(InodeId inode, pid_t asking_thread);
  // Whether a mapping may hold dirty pages of the inode.
  bool HasWriters(InodeId inode);
  // One for all of the inode's descriptors, until the last is closed.
  std::shared_ptr<FileEnd> EndOf(InodeId inode);

 private:
  struct Opens {
    void Count(IoMode mode, int flags, int change);

    int all = 0;
    int cached = 0;
    int writers = 0;
    int direct_writers = 0;
    int appenders = 0;
    bool has_pages = false;
    std::optional<pid_t> unsettled_by;
    std::shared_ptr<FileEnd> end;
  };

  Mutex mutex_;
  Condition left_;
  absl::flat_hash_map<InodeId, Opens> inodes_ PROTECTED_BY(mutex_);
};

}  // namespace tierfs::fs::fuse
