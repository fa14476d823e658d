#pragma once

#include <sys/stat.h>

#include <algorithm>
#include <vector>

#include "base/env/mutex.h"

namespace tierfs::placement {

// While one lives, the job changes this backing file past the core (fs/client/direct_files.h). Its size and
// times then say nothing about changes from outside, so its removal or replacement goes by the inode alone.
//
// Like the descriptor that must keep the inode's number from being reused, it belongs to the process, and no
// record outlives it. Safe for concurrent use, also within a Txn.
class DirectInode {
 public:
  explicit DirectInode(const struct stat& attr) : device_(attr.st_dev), inode_(attr.st_ino) {
    const MutexLock lock(All().mutex);
    All().inodes.push_back(this);
  }
  ~DirectInode() {
    const MutexLock lock(All().mutex);
    std::erase(All().inodes, this);
  }
  DirectInode(const DirectInode&) = delete;
  DirectInode& operator=(const DirectInode&) = delete;

  static bool Is(const struct stat& attr) {
    const MutexLock lock(All().mutex);
    return std::ranges::any_of(All().inodes, [&](const DirectInode* one) {
      return one->device_ == attr.st_dev && one->inode_ == attr.st_ino;
    });
  }
  // On any device.
  static bool HasNumber(ino_t ino) {
    const MutexLock lock(All().mutex);
    return std::ranges::any_of(All().inodes, [&](const DirectInode* one) { return one->inode_ == ino; });
  }

 private:
  struct Table {
    Mutex mutex;
    std::vector<const DirectInode*> inodes PROTECTED_BY(mutex);
  };
  static Table& All() {
    static Table table;
    return table;
  }

  dev_t device_;
  ino_t inode_;
};

}  // namespace tierfs::placement
