#include "fs/posix/attributes.h"

#include <climits>

#include "fs/coherence/waiting_readers.h"

namespace tierfs::fs {
namespace {

mode_t WithoutSetId(mode_t mode) {
  // Without group execution, set-gid asks for mandatory locks and grants nothing.
  return S_ISDIR(mode) ? mode : mode & ~(S_ISUID | ((mode & S_IXGRP) != 0 ? S_ISGID : 0));
}

// Returns the bits of metad::Change.
unsigned Apply(metad::Attributes& attrs, const AttrChange& change) {
  unsigned changes = 0;
  if (change.uid || change.gid) {
    attrs.uid = change.uid.value_or(attrs.uid);
    attrs.gid = change.gid.value_or(attrs.gid);
    changes |= metad::kOwner;
    if (std::exchange(attrs.mode, WithoutSetId(attrs.mode)) != attrs.mode) changes |= metad::kMode;
  }
  if (change.mode) {
    attrs.mode = (attrs.mode & S_IFMT) | (*change.mode & ALLPERMS);
    changes |= metad::kMode;
  }
  if (change.atime || (change.mtime && change.mtime != attrs.mtime)) changes |= metad::kTimes;
  attrs.atime = change.atime.value_or(attrs.atime);
  attrs.mtime = change.mtime.value_or(attrs.mtime);
  attrs.ctime = Timestamp::Now();
  return changes;
}

}  // namespace

Result<Entry> AttributeOps::GetAttr(InodeId inode) {
  parts_.lending.Collect(inode);
  for (bool revalidated = false;; revalidated = true) {
    Entry entry;
    bool fresh = false;
    bool displaced = false;
    {
      Txn txn(parts_.names);
      Inode* found = TRY(CurrentInode(txn, inode));
      found->grown = false;
      entry = parts_.entries.Of(txn, *found);
      displaced = found->removed() && found->former;
      // While it is being written, its next landing looks for a change from outside.
      fresh = revalidated || found->writers > 0 || entry.attr_valid > Duration();
    }
    if (fresh && (revalidated || !displaced)) return entry;
    parts_.explorer.Revalidate(inode, Explorer::For::kProgram);
    parts_.waiting_readers.FollowRewrite(inode);
  }
}

Result<Entry> AttributeOps::SetAttr(InodeId inode, const AttrChange& change) {
  parts_.activity.Note();
  TRY(change.size ? parts_.write_access.CheckContents(inode) : parts_.write_access.CheckAttributes(inode));
  parts_.lending.Collect(inode);
  TRY(parts_.store.AdmitChange());
  if (change.size) {
    const metad::LayoutPtr layout = TRY(parts_.lifecycle.LayoutOf(inode));
    const LayoutLock lock(layout->mutex);
    TRY(parts_.changes.Truncate(*layout, *change.size));
  }
  Entry entry;
  bool being_written = false;
  {
    Txn txn(parts_.names);
    Inode& found = txn.Edit(*TRY(CurrentInode(txn, inode)));
    const unsigned changes = Apply(found.attrs, change);
    if (changes != 0 && !found.removed()) parts_.lifecycle.Change(txn, found, changes);
    entry = parts_.entries.Of(txn, found);
    being_written = found.writers > 0;
  }
  // The kernel takes this answer even if the file's first lease has overtaken it.
  if (being_written) entry.attr_valid = {};
  // The close will commit it.
  if (!being_written || change.size) TRY(parts_.store.CommitChange());
  return entry;
}

Result<bool> AttributeOps::ClearSetId(InodeId inode) {
  Txn txn(parts_.names);
  Inode* found = TRY(txn.Get(inode));
  if (std::exchange(found->attrs.mode, WithoutSetId(found->attrs.mode)) == found->attrs.mode) return false;
  parts_.lifecycle.Change(txn, *found, metad::kMode);
  return true;
}

Result<struct statvfs> AttributeOps::StatFs() {
  MutexLock lock(mutex_);
  if (Clock::Now() >= space_good_until_) {
    lock.unlock();
    const struct statvfs fresh = TRY(parts_.tree.root().Space());
    lock.lock();
    space_ = fresh;
    space_good_until_ = Clock::Now() + parts_.settings.BriefBelief();
  }
  struct statvfs space = space_;
  // What is dirty will take its share.
  const uint64_t owed = parts_.hierarchy.dirty_bytes() / std::max<uint64_t>(space.f_frsize, 1);
  space.f_bfree -= std::min<uint64_t>(space.f_bfree, owed);
  space.f_bavail -= std::min<uint64_t>(space.f_bavail, owed);
  space.f_namemax = NAME_MAX;
  return space;
}

}  // namespace tierfs::fs
