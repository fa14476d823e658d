#pragma once

#include "fs/coherence/beliefs.h"
#include "fs/coherence/explorer.h"
#include "fs/file_system.h"
#include "fs/lending/lending.h"
#include "fs/posix/entries.h"
#include "fs/posix/file_events.h"
#include "fs/posix/scratch.h"
#include "fs/posix/write_access.h"
#include "fs/self_copy/self_copy.h"
#include "metad/namespace/namespace.h"
#include "metad/store/store.h"
#include "placement/backing_tree.h"
#include "placement/file_policies.h"
#include "placement/lifecycle.h"
#include "placement/versions.h"
#include "placement/writeback/schedule/activity.h"

namespace tierfs::fs {

// The directory of `link`, if that name may be made in it.
Result<Inode*> LiveDirectory(Txn& txn, const metad::Link& link);
// ENOENT if programs see nothing there.
Result<Inode*> Named(Txn& txn, const metad::Link& link);

// Looks names up, and makes them.
class Naming {
 public:
  struct Parts {
    metad::Store& store;
    metad::Namespace& names;
    placement::Activity& activity;
    placement::BackingTree& tree;
    placement::Versions& versions;
    placement::Lifecycle& lifecycle;
    placement::FilePolicies& policies;
    MetadataService& metadata;
    const Beliefs& beliefs;
    Explorer& explorer;
    WriteAccess& write_access;
    SelfCopies& self_copies;
    Scratch& scratch;
    FileEvents& events;
    const Entries& entries;
    Lending& lending;
  };

  explicit Naming(const Parts& parts) : parts_(parts) {}

  // As in MetadataService.
  Result<Entry> Lookup(InodeId parent, const std::string& name, pid_t pid);
  Duration AbsentFor(InodeId parent, const std::string& name);
  Result<Entry> Make(const Caller& caller, InodeId parent, const std::string& name, mode_t mode,
                     dev_t device);
  Result<Entry> Symlink(const Caller& caller, InodeId parent, const std::string& name,
                        const std::string& target);
  Result<std::string> ReadLink(InodeId inode);
  Result<Entry> Link(InodeId inode, InodeId parent, const std::string& name);

  // These may wait. The last two refuse a name that could never land, unless the inode would stay scratch.
  Result<> PrepareToMake(const metad::Link& link, mode_t type);
  Result<> CheckMayName(const metad::Link& link, const Inode& inode);
  Result<> CheckMayName(const metad::Link& link, InodeId id);

  // Under a name that is free. For a regular file the caller adds the layout.
  Result<Inode*> MakeInode(Txn& txn, const Caller& caller, const metad::Link& link, mode_t mode);
  // For an inode that is not new. `other` is the inode that had the name, if any.
  void GiveName(Txn& txn, Inode& inode, const metad::Link& link, Timestamp now, const Inode* other,
                FileEvents::Later& later);
  // Gives a NamelessFile its name in a live directory. A file that had it loses it, and is the caller's to
  // Reap.
  void NameNameless(Txn& txn, Inode& inode, const metad::Link& link, FileEvents::Later& later);
  // Its entries have changed. `subdirectories` is the change in their number.
  void TouchDirectory(Txn& txn, InodeId id, Timestamp now, int subdirectories);

 private:
  const Parts parts_;
};

}  // namespace tierfs::fs
