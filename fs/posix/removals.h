#pragma once

#include "fs/coherence/explorer.h"
#include "fs/coherence/kernel_link.h"
#include "fs/file_system.h"
#include "fs/lending/lending.h"
#include "fs/posix/file_events.h"
#include "fs/posix/naming.h"
#include "fs/posix/write_access.h"
#include "fs/self_copy/self_copy.h"
#include "metad/namespace/namespace.h"
#include "metad/store/store.h"
#include "placement/lifecycle.h"
#include "placement/recovery/reconciler.h"
#include "placement/writeback/schedule/activity.h"

namespace tierfs::fs {

// Removes and renames.
class Removals {
 public:
  struct Parts {
    metad::Store& store;
    metad::Namespace& names;
    placement::Activity& activity;
    placement::Reconciler& reconciler;
    placement::Lifecycle& lifecycle;
    MetadataService& metadata;
    KernelLink& kernel;
    Explorer& explorer;
    WriteAccess& write_access;
    SelfCopies& self_copies;
    FileEvents& events;
    Lending& lending;
    Naming& naming;
  };

  explicit Removals(const Parts& parts) : parts_(parts) {}

  // As in MetadataService.
  Result<> Unlink(InodeId parent, const std::string& name);
  Result<> RemoveDir(InodeId parent, const std::string& name);
  Result<> Rename(InodeId parent, const std::string& name, InodeId new_parent, const std::string& new_name,
                  unsigned flags);
  void Forget(InodeId inode);

  // The removed files that the kernel has not forgotten.
  std::vector<InodeId> lingering();

 private:
  Result<> Remove(const metad::Link& link, bool directory);
  InodeId RemoveName(Txn& txn, Inode& inode, const metad::Link& link, Timestamp now);

  const Parts parts_;
  Mutex mutex_;  // After the namespace's lock.
  absl::flat_hash_set<InodeId> lingering_ PROTECTED_BY(mutex_);
};

}  // namespace tierfs::fs
