#pragma once

#include "fs/core.h"

// The steps that making, removing and renaming share.
namespace tierfs::fs {

// The directory of `link`, if that name may be made in it.
Result<Inode*> LiveDirectory(Txn& txn, const metad::Link& link);
// ENOENT if programs see nothing there.
Result<Inode*> Named(Txn& txn, const metad::Link& link);
// Refuses a name that could never land, unless the inode would stay scratch under it. These may wait.
Result<> CheckMayName(Core& core, const metad::Link& link, const Inode& inode);
Result<> CheckMayName(Core& core, const metad::Link& link, InodeId id);
// Its entries have changed. `subdirectories` is the change in their number.
void TouchDirectory(Core& core, Txn& txn, InodeId id, Timestamp now, int subdirectories);
// For an inode that is not new. `other` is the inode that had the name, if any.
void GiveName(Core& core, Txn& txn, Inode& inode, const metad::Link& link, Timestamp now, const Inode* other,
              Scratch::Changed& changed);

}  // namespace tierfs::fs
