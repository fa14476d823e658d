#pragma once

#include "base/env/mutex.h"
#include "fs/self_copy/copy_guard.h"
#include "fs/self_copy/leases.h"
#include "metad/namespace/namespace.h"
#include "metad/store/record_cache.h"
#include "placement/backing_tree.h"
#include "placement/cache/hierarchy.h"
#include "placement/file_policies.h"
#include "placement/reading/base_reader.h"
#include "placement/reading/reader.h"
#include "placement/recovery/reconciler.h"
#include "placement/versions.h"

namespace tierfs::fs {

// Guards against `cp mnt/f backing/f` and `mv mnt/f backing/f`. The two paths are one file, but they are on
// two devices, so no program can tell: cp would empty the file before reading it, and mv would remove the
// copy that it has just made.
class SelfCopies {
 public:
  struct Parts {
    metad::Namespace& names;
    placement::Hierarchy& hierarchy;
    placement::BackingTree& tree;
    placement::Reconciler& reconciler;
    placement::Versions& versions;
    placement::FilePolicies& policies;
    placement::BaseReader& bases;
    placement::Reader& reader;
  };

  SelfCopies(const Parts& parts, const VolumeOptions& options);

  // If so, the kernel must not cache the names of files, or RefuseIfDoomed would miss a look.
  [[nodiscard]] bool needed() const { return guard_.needed(); }
  // As CopyGuard::Check.
  Result<> RefuseIfDoomed(MetadataService& file_system, pid_t pid, const Entry& entry);
  GuardedFile Locate(metad::FileId id);

  // As in Leases. These may wait, so hold no lock.
  void Protect(MetadataService& file_system, const Caller& caller, int flags, const Opened& opened);
  void Unprotect(const OpenFile& file) { leases_.Unprotect(file); }
  // Call it before a file is evicted on request. It may wait too.
  void Expose(metad::FileId id) { leases_.Expose(id); }

  // For a copy or a move the other way, from the backing path. `thread` is about to empty the file. EBUSY if
  // landing would cut what it reads, or give it the new file to remove before its close returns. Otherwise
  // the new file takes its name only once a mover has had time to remove the old one. Hold no lock.
  Result<> AdmitEmptying(metad::FileId id, pid_t thread);

  // What is known of a file may date from the middle of its copy onto itself, or from before it. These take a
  // fresh look at a file that has just been read, and may wait. The first comes before a lookup, so that the
  // kernel gets the whole size. The second comes before an open for writing, which would end in a conflict.
  // The third comes before a removal, which would destroy the copy.
  void CatchUpBeforeLookup(const metad::Link& link);
  void CatchUpBeforeWriting(InodeId id);
  void CatchUpBeforeRemoving(const metad::Link& link);

  // For a move by any other program. A file is being read by `thread`, or was until now.
  void NoteOpen(const metad::Inode& inode, pid_t thread);
  void NoteLookup(const metad::Link& link, pid_t thread);
  void NoteRelease(const metad::Inode& inode);
  // The job has given that name to another file, which is therefore no copy of the one that was read.
  void NoteNaming(const metad::Link& link);
  // Whether the file that had this name may be in the middle of a move, so that it is worth a fresh look.
  bool WasJustRead(const metad::Link& link);
  // Whether `inode` looks like the copy that a reader has just made of the file that had this name.
  bool IsFreshCopy(const metad::Link& link, const metad::Inode& inode);
  // Whether it looks like part of the copy that a move of a directory D has just made in the backing path
  // D/D.
  bool IsCopyInsideItsSource(metad::Txn& txn, const metad::Link& link, const metad::Inode& inode);

 private:
  static constexpr size_t kMostReads = 1024;
  struct Read {
    metad::FileId file = metad::kNoFile;
    pid_t thread = 0;
    uint64_t size = 0;
    Instant began;
    Timestamp opened;
    Instant expires = Instant::max();
  };

  void RefreshIfCopied(const metad::Link& link, const metad::Validator& known, bool fresh);
  void AwaitRemovalOfSource(metad::FileId id);

  const Parts parts_;
  CopyGuard guard_;
  const bool watches_reads_;  // Also for the core of many nodes, which has no mountpoint of its own.
  Leases leases_;
  Mutex mutex_;  // After the namespace's lock.
  metad::RecordCache<metad::Link, Read> reads_ PROTECTED_BY(mutex_);
  // When each thread first read a file, and the same for the thread that last looked a name up.
  metad::RecordCache<pid_t, Timestamp> readers_ PROTECTED_BY(mutex_){kMostReads};
  metad::RecordCache<metad::Link, Timestamp> looked_up_ PROTECTED_BY(mutex_){kMostReads};
  metad::RecordCache<metad::FileId, pid_t> movers_
      PROTECTED_BY(mutex_){kMostReads};  // Who may be moving a backing file onto each.
};

}  // namespace tierfs::fs
