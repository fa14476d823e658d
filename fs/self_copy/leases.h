#pragma once

#include <absl/container/flat_hash_map.h>

#include <thread>

#include "base/env/mutex.h"
#include "fs/self_copy/copy_guard.h"
#include "fs/self_copy/leased_file.h"

namespace tierfs::fs {

// The LeasedFile of each file that is open for reading on this node, and the threads that serve them. Safe
// for concurrent use. Every call may wait, and may read the file, so hold no lock.
class Leases {
 public:
  Leases(CopyGuard& guard, LeasedFile::Context context) : guard_(guard), context_(std::move(context)) {}
  ~Leases();

  // Keeps the bytes of a file that `caller` has just opened, if that open could be the source of a copy that
  // can overwrite it. `make` is called unless the file is open already, and the rest is as for CopyGuard.
  void Protect(MetadataService& file_system, const Caller& caller, int flags, const Opened& opened,
               const std::function<std::unique_ptr<GuardedContents>()>& make,
               const CopyGuard::Locate& locate);
  // Before the release of each open. After the last, its contents are no longer used.
  void Unprotect(const OpenFile& opened);
  // If the file is open, it gets its lease now: its backing file is about to get a name that others can open,
  // or its bytes to leave the tiers.
  void Expose(InodeId id);

 private:
  struct Entry {
    unsigned opens = 0;  // Guarded by the table's lock, as is `answering`.
    bool answering = false;
    IoMutex turn;                      // For the calls of `file`. Before the table's lock.
    std::unique_ptr<LeasedFile> file;  // It changes under both locks.
  };
  using EntryPtr = std::shared_ptr<Entry>;

  // Needs the table's lock.
  void Start();
  void Listen();
  void Answer(Entry& entry);
  void Tend();

  CopyGuard& guard_;
  LeasedFile::Context context_;
  OutsideWrites outside_writes_{context_.root, context_.lifetime};
  Mutex mutex_;
  absl::flat_hash_map<InodeId, EntryPtr> entries_ PROTECTED_BY(mutex_);
  Condition wake_tender_;
  bool tender_sleeps_ PROTECTED_BY(mutex_) = false;
  bool stopping_ PROTECTED_BY(mutex_) = false;
  std::thread listener_;
  std::thread tender_;
};

}  // namespace tierfs::fs
