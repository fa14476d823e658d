#pragma once

#include "metad/layout/layouts.h"
#include "metad/namespace/namespace.h"
#include "placement/cache/buffer.h"
#include "placement/cache/hierarchy.h"
#include "placement/versions.h"
#include "placement/writeback/schedule/backlog.h"

namespace tierfs::placement {

// What has to land, and what may be freed, when a file is changed, closed or removed.
class Lifecycle {
 public:
  Lifecycle(metad::Namespace& names, metad::Layouts& layouts, Hierarchy& hierarchy, Buffer& buffer,
            Backlog& backlog, Versions& versions)
      : names_(names),
        layouts_(layouts),
        hierarchy_(hierarchy),
        buffer_(buffer),
        backlog_(backlog),
        versions_(versions) {}

  // Records that `changes` (bits of metad::Change, or none for names alone) have to land.
  void Change(Txn& txn, Inode& inode, unsigned changes);
  // The file is whole: later removals wait for it, and so does what it replaces.
  void Deliver(Txn& txn, Inode& inode);
  // Likewise, and it stays so while it is open: for an fsync, or a flush that names it.
  void DeclareWhole(Txn& txn, Inode& inode);
  // Takes a name away for good.
  void Unname(Txn& txn, Inode& inode, const Link& link);

  // These take locks of their own.
  Result<LayoutPtr> LayoutOf(FileId id);
  // Frees what a removed file holds, as far as nobody needs it.
  void Reap(FileId id);

 private:
  metad::Namespace& names_;
  metad::Layouts& layouts_;
  Hierarchy& hierarchy_;
  Buffer& buffer_;
  Backlog& backlog_;
  Versions& versions_;
};

}  // namespace tierfs::placement
