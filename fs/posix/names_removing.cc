#include <fcntl.h>

#include "base/log.h"
#include "fs/posix/names.h"
#include "fs/self_copy/local_contents.h"
#include "placement/recovery/direct_inode.h"

namespace tierfs::fs {
namespace {

// Returns the inode if nothing else will come to free it.
InodeId RemoveName(Core& core, Txn& txn, Inode& inode, const metad::Link& link, Timestamp now) {
  inode.attrs.ctime = now;
  core.engine.lifecycle.Unname(txn, inode, link);
  if (!inode.removed()) return metad::kNoFile;
  if (!core.kernel.attached()) return inode.id;
  inode.lingers = true;
  const MutexLock lock(core.mutex);
  core.lingering.insert(inode.id);
  return metad::kNoFile;
}

// A listing vouches for a name, but not for the contents that a removal or replacement would destroy. A
// removal looks only at a file that this daemon has not seen yet, or `rm -r` would run at the backing
// directory's speed.
void LookBeforeDestroying(Core& core, const metad::Link& link, bool always) {
  InodeId id = metad::kNoFile;
  std::optional<metad::Link> direct;
  if (Txn txn(core.engine.names); const Inode* inode = txn.Find(txn.GetDentry(link).want)) {
    if (!inode->is_dir() && (always || inode->checked_at <= Instant())) id = inode->id;
    if (!inode->backing_links.empty() && placement::DirectInode::HasNumber(inode->validator.ino))
      direct = inode->backing_links.front();
  }
  // Recovery has only the validator to go by, and must not take the job's own writes for someone else's.
  if (direct) LogIfFailed(core.engine.reconciler.Refresh(*direct));
  if (id != metad::kNoFile) core.explorer.Revalidate(id);
}

// Learns every entry of the directory that has this name, if it is one.
Result<> RequireEmpty(FileSystem& file_system, Core& core, const metad::Link& link) {
  const metad::Dentry dentry = Txn(core.engine.names).GetDentry(link);
  if (dentry.want == metad::kNoFile || !S_ISDIR(dentry.type)) return {};
  const Result<std::vector<DirEntry>> entries = file_system.List(dentry.want);
  // One that we may not read is left for the landing to judge.
  if (entries.code() == EACCES) return {};
  return TRY(entries).size() > 2 ? Error{ENOTEMPTY} : Result<>();
}

bool IsAtOrBelow(Txn& txn, InodeId directory, const Inode& ancestor) {
  for (const Inode* at = txn.Find(directory); at != nullptr && !at->names.empty();
       at = txn.Find(at->names.front().parent)) {
    if (at == &ancestor) return true;
  }
  return false;
}

Result<> CheckRename(Txn& txn, const Inode& inode, const metad::Link& from, const Inode* other,
                     const metad::Link& to, unsigned flags) {
  const bool exchange = (flags & RENAME_EXCHANGE) != 0;
  if (other == nullptr && exchange) return Error{ENOENT};
  if (other != nullptr && (flags & RENAME_NOREPLACE) != 0) return Error{EEXIST};
  if (TRY(txn.Get(from.parent))->validator.device != TRY(txn.Get(to.parent))->validator.device)
    return Error{EXDEV};
  if (inode.is_dir() && IsAtOrBelow(txn, to.parent, inode)) return Error{EINVAL};
  if (other == nullptr || other == &inode) return {};
  if (other->is_dir() && IsAtOrBelow(txn, from.parent, *other)) return Error{exchange ? EINVAL : ENOTEMPTY};
  if (!exchange && inode.is_dir() != other->is_dir()) return Error{inode.is_dir() ? ENOTDIR : EISDIR};
  return {};
}

Result<> CheckMayUnname(Core& core, const metad::Link& link) {
  Result<> allowed = core.write_access.CheckContents(link.parent);
  return !allowed && Txn(core.engine.names).GetDentry(link).scratch ? Result<>() : allowed;
}

Result<> CheckMayMove(Core& core, const metad::Link& from, const metad::Link& to) {
  TRY(CheckMayUnname(core, from));
  const InodeId inode = Txn(core.engine.names).GetDentry(from).want;
  return CheckMayName(core, to, inode);
}

Result<> Remove(FileSystem& file_system, Core& core, const metad::Link& link, bool directory) {
  core.engine.activity.Note();
  LookBeforeDestroying(core, link, false);
  CatchUpBeforeRemoving(core, link);
  TRY(core.explorer.LearnForChange(link));
  TRY(CheckMayUnname(core, link));
  if (directory) TRY(RequireEmpty(file_system, core, link));
  TRY(core.engine.store.AdmitChange());
  InodeId unneeded = metad::kNoFile;
  {
    Txn txn(core.engine.names);
    Inode* inode = TRY(Named(txn, link));
    if (inode->is_dir() != directory) return Error{directory ? ENOTDIR : EISDIR};
    if (inode->entries > 0) return Error{ENOTEMPTY};
    if (inode->is_file() && core.self_copies.IsFreshCopy(link, *inode)) {
      txn.AddNotice({txn.PathOf(link),
                     "it was not removed: its backing file has just been rewritten, as by a move onto it"});
    } else if (inode->is_file() && core.self_copies.IsCopyInsideItsSource(txn, link, *inode)) {
      txn.AddNotice({txn.PathOf(link),
                     "it was not removed: it has just been made, as by a move of a directory into its own "
                     "backing directory"});
      return Error{EBUSY};
    } else {
      const Timestamp now = Timestamp::Now();
      unneeded = RemoveName(core, txn, *inode, link, now);
      TouchDirectory(core, txn, link.parent, now, directory ? -1 : 0);
    }
  }
  if (unneeded != metad::kNoFile) core.engine.lifecycle.Reap(unneeded);
  return core.engine.store.CommitChange();
}

}  // namespace

Result<> CoreFileSystem::Unlink(InodeId parent, const std::string& name) {
  return Remove(*this, core_, {parent, name}, false);
}

Result<> CoreFileSystem::RemoveDir(InodeId parent, const std::string& name) {
  return Remove(*this, core_, {parent, name}, true);
}

Result<> CoreFileSystem::Rename(InodeId parent, const std::string& name, InodeId new_parent,
                                const std::string& new_name, unsigned flags) {
  if (flags != 0 && flags != RENAME_NOREPLACE && flags != RENAME_EXCHANGE) return Error{EINVAL};
  const metad::Link from{parent, name};
  const metad::Link to{new_parent, new_name};
  core_.engine.activity.Note();
  TRY(core_.explorer.LearnForChange(from));
  LookBeforeDestroying(core_, to, true);
  TRY(core_.explorer.LearnForChange(to));
  TRY(CheckMayMove(core_, from, to));
  if (flags == RENAME_EXCHANGE) TRY(CheckMayMove(core_, to, from));
  // A rename follows the data of the file that it names.
  for (const metad::Link* link : {&from, &to}) {
    const InodeId id = Txn(core_.engine.names).GetDentry(*link).want;
    core_.lending.Collect(id);
  }
  const Result<> empty = flags == 0 && from != to ? RequireEmpty(*this, core_, to) : Result<>();
  TRY(core_.engine.store.AdmitChange());
  InodeId unneeded = metad::kNoFile;
  Scratch::Changed changed;
  {
    Txn txn(core_.engine.names);
    Inode* inode = TRY(Named(txn, from));
    TRY(LiveDirectory(txn, to));
    Inode* other = txn.Find(txn.GetDentry(to).want);
    TRY(CheckRename(txn, *inode, from, other, to, flags));
    if (other == inode) return {};
    TRY(empty);
    if (other != nullptr && flags == 0 && other->entries > 0) return Error{ENOTEMPTY};

    const Timestamp now = Timestamp::Now();
    const int arriving = inode->is_dir() ? 1 : 0;
    const int leaving = other != nullptr && other->is_dir() ? 1 : 0;
    txn.RemoveName(*inode, from);
    if (flags == RENAME_EXCHANGE) {
      txn.RemoveName(*other, to);
      GiveName(core_, txn, *other, from, now, inode, changed);
    } else if (other != nullptr) {
      unneeded = RemoveName(core_, txn, *other, to, now);
    }
    GiveName(core_, txn, *inode, to, now, other, changed);
    core_.pipelines.NoteName(txn, *inode, to, from);
    if (flags == RENAME_EXCHANGE) core_.pipelines.NoteName(txn, *other, from, to);
    TouchDirectory(core_, txn, new_parent, now, arriving - leaving);
    TouchDirectory(core_, txn, parent, now, (flags == RENAME_EXCHANGE ? leaving : 0) - arriving);
  }
  if (unneeded != metad::kNoFile) core_.engine.lifecycle.Reap(unneeded);
  core_.scratch.ReapplyPolicies(changed);
  return core_.engine.store.CommitChange();
}

}  // namespace tierfs::fs
