#include <climits>

#include "base/system/unmapped_ids.h"
#include "fs/coherence/waiting_readers.h"
#include "fs/core.h"

namespace tierfs::fs {
namespace {

// What stdio and cp take as the size of their buffers.
constexpr blksize_t kPreferredIoBytes = 128 * kKiB;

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

Entry Core::EntryOf(Txn& txn, const Inode& inode) const {
  const metad::Attributes& attrs = inode.attrs;
  const Duration lifetime = beliefs.Lifetime(txn, inode);
  Entry entry{.inode = inode.id, .name_valid = lifetime};
  entry.attr.st_ino = inode.number;
  entry.attr.st_mode = attrs.mode;
  entry.attr.st_nlink = attrs.links;
  entry.attr.st_uid = ShownOwner(attrs.uid, attrs.mode);
  entry.attr.st_gid = ShownGroup(attrs.gid);
  entry.attr.st_rdev = attrs.device;
  entry.attr.st_size = static_cast<off_t>(attrs.size);
  entry.attr.st_blksize = kPreferredIoBytes;
  entry.attr.st_blocks = static_cast<blkcnt_t>(RoundUp(attrs.allocated_bytes, kPageBytes) / S_BLKSIZE);
  entry.attr.st_atim = attrs.atime.ToTimespec();
  entry.attr.st_mtim = attrs.mtime.ToTimespec();
  entry.attr.st_ctim = attrs.ctime.ToTimespec();
  // The kernel would keep scratch out of it too.
  if (inode.is_dir() && scratch.by_rule() && !engine.tree.MayChange(inode)) {
    entry.attr.st_uid = engine.tree.uid();
    entry.attr.st_mode |= S_IWUSR;
  }
  // A job script stages out what the job has made. Moving the rest would be a change that the user has ruled
  // out.
  const bool left_alone =
      Beliefs::IsTrusted(lifetime) && inode.number != Txn::OwnNumber(inode.id) && !inode.pending();
  if (!inode.is_dir() && self_copies.needed() && !left_alone) entry.name_valid = {};
  if (inode.writers > 0) {
    if (!inode.lent) entry.attr_valid = engine.settings.BriefBelief();
  } else {
    entry.attr_valid = std::max<Duration>(explorer.GoodUntil(txn, inode) - Clock::Now(), {});
  }
  return entry;
}

Result<Inode*> Core::Current(Txn& txn, InodeId id) {
  Inode* inode = TRY(txn.Get(id));
  if (inode->removed() && inode->opens == 0 && !inode->lingers) return Error{ESTALE};
  return inode;
}

Result<Entry> CoreFileSystem::GetAttr(InodeId inode) {
  core_.lending.Collect(inode);
  for (bool revalidated = false;; revalidated = true) {
    Entry entry;
    bool fresh = false;
    bool displaced = false;
    {
      Txn txn(core_.engine.names);
      Inode* found = TRY(Core::Current(txn, inode));
      found->grown = false;
      entry = core_.EntryOf(txn, *found);
      displaced = found->removed() && found->former;
      // While it is being written, its next landing looks for a change from outside.
      fresh = revalidated || found->writers > 0 || entry.attr_valid > Duration();
    }
    if (fresh && (revalidated || !displaced)) return entry;
    core_.explorer.Revalidate(inode, Explorer::For::kProgram);
    FollowRewrite(core_, inode);
  }
}

Result<Entry> CoreFileSystem::SetAttr(InodeId inode, const AttrChange& change) {
  placement::Engine& engine = core_.engine;
  engine.activity.Note();
  TRY(change.size ? core_.write_access.CheckContents(inode) : core_.write_access.CheckAttributes(inode));
  core_.lending.Collect(inode);
  TRY(engine.store.AdmitChange());
  if (change.size) {
    const metad::LayoutPtr layout = TRY(engine.lifecycle.LayoutOf(inode));
    const LayoutLock lock(layout->mutex);
    TRY(core_.Truncate(*layout, *change.size));
  }
  Entry entry;
  bool being_written = false;
  {
    Txn txn(engine.names);
    Inode& found = txn.Edit(*TRY(Core::Current(txn, inode)));
    const unsigned changes = Apply(found.attrs, change);
    if (changes != 0 && !found.removed()) engine.lifecycle.Change(txn, found, changes);
    entry = core_.EntryOf(txn, found);
    being_written = found.writers > 0;
  }
  // The kernel takes this answer even if the file's first lease has overtaken it.
  if (being_written) entry.attr_valid = {};
  // The close will commit it.
  if (!being_written || change.size) TRY(engine.store.CommitChange());
  return entry;
}

Result<bool> CoreFileSystem::ClearSetId(InodeId inode) {
  Txn txn(core_.engine.names);
  Inode* found = TRY(txn.Get(inode));
  if (std::exchange(found->attrs.mode, WithoutSetId(found->attrs.mode)) == found->attrs.mode) return false;
  core_.engine.lifecycle.Change(txn, *found, metad::kMode);
  return true;
}

Result<struct statvfs> CoreFileSystem::StatFs() {
  MutexLock lock(core_.mutex);
  if (Clock::Now() >= core_.space_good_until) {
    lock.unlock();
    const struct statvfs fresh = TRY(core_.engine.tree.root().Space());
    lock.lock();
    core_.space = fresh;
    core_.space_good_until = Clock::Now() + core_.engine.settings.BriefBelief();
  }
  struct statvfs space = core_.space;
  // What is dirty will take its share.
  const uint64_t owed = core_.engine.hierarchy.dirty_bytes() / std::max<uint64_t>(space.f_frsize, 1);
  space.f_bfree -= std::min<uint64_t>(space.f_bfree, owed);
  space.f_bavail -= std::min<uint64_t>(space.f_bavail, owed);
  space.f_namemax = NAME_MAX;
  return space;
}

}  // namespace tierfs::fs
