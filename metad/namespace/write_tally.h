#pragma once

#include <algorithm>

#include "base/env/mutex.h"
#include "metad/namespace/inode.h"

namespace tierfs::metad {

// Counts a run of writes to one file, so that writers of different files do not meet at the namespace's lock.
// The first write of a run marks the inode as changed, in a Txn. Whoever looks at the inode next gets the
// counts and ends the run, so nobody can tell that the other writes had no Txn.
class WriteTally {
 public:
  struct Write {
    uint64_t size = 0;       // Of the file, afterwards.
    uint64_t new_bytes = 0;  // That the tiers did not hold before.
    bool appends = false;
    Instant began;
  };

  // Within the Txn that has marked the inode.
  static void Begin(Inode& inode, const std::shared_ptr<WriteTally>& tally) {
    inode.tally = tally;
    const MutexLock lock(tally->mutex_);
    tally->counts_ = {.attrs = inode.attrs, .writing = inode.writing};
  }

  // False if no run is under way.
  bool Add(const Write& write) {
    const MutexLock lock(mutex_);
    if (!counts_) return false;
    Attributes& attrs = counts_->attrs;
    attrs.size = write.size;
    attrs.allocated_bytes = std::min(attrs.allocated_bytes + write.new_bytes, write.size);
    attrs.mtime = attrs.ctime = Timestamp::Now();
    counts_->writing.Note(write.appends, write.began, Clock::Now());
    counts_->any = true;
    return true;
  }

  // True if the inode has changed.
  bool End(Inode& inode) {
    const MutexLock lock(mutex_);
    const std::optional<Counts> counts = std::exchange(counts_, std::nullopt);
    if (!counts || !counts->any) return false;
    inode.attrs = counts->attrs;
    inode.writing = counts->writing;
    return true;
  }

 private:
  struct Counts {
    Attributes attrs;
    WritePattern writing;
    bool any = false;
  };

  Mutex mutex_;
  std::optional<Counts> counts_ PROTECTED_BY(mutex_);
};

}  // namespace tierfs::metad
