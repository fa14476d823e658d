#pragma once

#include <absl/container/flat_hash_map.h>

#include <thread>

#include "base/env/mutex.h"
#include "fs/self_copy/leased_file.h"

namespace tierfs::fs {

// The LeasedFile of each file that is open for reading on this node, and the threads that serve them. Safe
// for concurrent use. Every call may wait, and may read the file, so hold no lock.
class Leases {
 public:
  explicit Leases(LeasedFile::Context context) : context_(std::move(context)) {}
  ~Leases();

  // Whether an open with these flags could be the source of a copy that can overwrite the file.
  static bool Concern(const Caller& caller, int flags, const struct stat& attr);

  // The rest is as for LeasedFile::NoteOpen. `make` is called unless the file is open already.
  void Open(InodeId id, const std::function<std::unique_ptr<GuardedContents>()>& make, pid_t thread,
            const std::function<bool()>& may_copy);
  // Once for each Open. After the last, its contents are no longer used.
  void Close(InodeId id);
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
