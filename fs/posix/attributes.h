#pragma once

#include "fs/coherence/explorer.h"
#include "fs/coherence/waiting_readers.h"
#include "fs/lending/lending.h"
#include "fs/posix/changes.h"
#include "fs/posix/entries.h"
#include "fs/posix/write_access.h"
#include "metad/namespace/namespace.h"
#include "metad/store/store.h"
#include "placement/backing_tree.h"
#include "placement/cache/hierarchy.h"
#include "placement/lifecycle.h"
#include "placement/rules/settings.h"
#include "placement/writeback/schedule/activity.h"

namespace tierfs::fs {

// Shows and changes attributes, as MetadataService says.
class AttributeOps {
 public:
  struct Parts {
    const placement::Settings& settings;
    metad::Store& store;
    metad::Namespace& names;
    placement::Activity& activity;
    placement::Hierarchy& hierarchy;
    placement::BackingTree& tree;
    placement::Lifecycle& lifecycle;
    Explorer& explorer;
    WriteAccess& write_access;
    const Entries& entries;
    Changes& changes;
    Lending& lending;
    WaitingReaders& waiting_readers;
  };

  explicit AttributeOps(const Parts& parts) : parts_(parts) {}

  Result<Entry> GetAttr(InodeId inode);
  Result<Entry> SetAttr(InodeId inode, const AttrChange& change);
  Result<bool> ClearSetId(InodeId inode);
  Result<struct statvfs> StatFs();

 private:
  const Parts parts_;
  Mutex mutex_;
  struct statvfs space_ PROTECTED_BY(mutex_) {};
  Instant space_good_until_ PROTECTED_BY(mutex_);
};

}  // namespace tierfs::fs
