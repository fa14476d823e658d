#include "fs/posix/removals.h"

#include <fcntl.h>

#include "base/log.h"
#include "placement/recovery/direct_inode.h"

namespace tierfs::fs {
namespace {

// A listing vouches for a name, but not for the contents that a removal or replacement would destroy. A
// removal looks only at a file that this daemon has not seen yet, or `rm -r` would run at the backing
// directory's speed.
void LookBeforeDestroying(const Removals::Parts& parts, const metad::Link& link, bool always) {
  InodeId id = metad::kNoFile;
  std::optional<metad::Link> direct;
  if (Txn txn(parts.names); const Inode* inode = txn.Find(txn.GetDentry(link).want)) {
    if (!inode->is_dir() && (always || inode->checked_at <= Instant())) id = inode->id;
    if (!inode->backing_links.empty() && placement::DirectInode::HasNumber(inode->validator.ino))
      direct = inode->backing_links.front();
  }
  // Recovery has only the validator to go by, and must not take the job's own writes for someone else's.
  if (direct) LogIfFailed(parts.reconciler.Refresh(*direct));
  if (id != metad::kNoFile) parts.explorer.Revalidate(id);
}

// Learns every entry of the directory that has this name, if it is one.
Result<> RequireEmpty(const Removals::Parts& parts, const metad::Link& link) {
  const metad::Dentry dentry = Txn(parts.names).GetDentry(link);
  if (dentry.want == metad::kNoFile || !S_ISDIR(dentry.type)) return {};
  const Result<std::vector<DirEntry>> entries = parts.metadata.List(dentry.want);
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

Result<> CheckMayUnname(const Removals::Parts& parts, const metad::Link& link) {
  Result<> allowed = parts.write_access.CheckContents(link.parent);
  return !allowed && Txn(parts.names).GetDentry(link).scratch ? Result<>() : allowed;
}

Result<> CheckMayMove(const Removals::Parts& parts, const metad::Link& from, const metad::Link& to) {
  TRY(CheckMayUnname(parts, from));
  const InodeId inode = Txn(parts.names).GetDentry(from).want;
  return parts.naming.CheckMayName(to, inode);
}

}  // namespace

// Returns the inode if nothing else will come to free it.
InodeId Removals::RemoveName(Txn& txn, Inode& inode, const metad::Link& link, Timestamp now) {
  inode.attrs.ctime = now;
  parts_.lifecycle.Unname(txn, inode, link);
  if (!inode.removed()) return metad::kNoFile;
  if (!parts_.kernel.attached()) return inode.id;
  inode.lingers = true;
  const MutexLock lock(mutex_);
  lingering_.insert(inode.id);
  return metad::kNoFile;
}

Result<> Removals::Remove(const metad::Link& link, bool directory) {
  parts_.activity.Note();
  LookBeforeDestroying(parts_, link, false);
  parts_.self_copies.CatchUpBeforeRemoving(link);
  TRY(parts_.explorer.LearnForChange(link));
  TRY(CheckMayUnname(parts_, link));
  if (directory) TRY(RequireEmpty(parts_, link));
  TRY(parts_.store.AdmitChange());
  InodeId unneeded = metad::kNoFile;
  {
    Txn txn(parts_.names);
    Inode* inode = TRY(Named(txn, link));
    if (inode->is_dir() != directory) return Error{directory ? ENOTDIR : EISDIR};
    if (inode->entries > 0) return Error{ENOTEMPTY};
    if (inode->is_file() && parts_.self_copies.IsFreshCopy(link, *inode)) {
      txn.AddNotice({txn.PathOf(link),
                     "it was not removed: its backing file has just been rewritten, as by a move onto it"});
    } else if (inode->is_file() && parts_.self_copies.IsCopyInsideItsSource(txn, link, *inode)) {
      txn.AddNotice({txn.PathOf(link),
                     "it was not removed: it has just been made, as by a move of a directory into its own "
                     "backing directory"});
      return Error{EBUSY};
    } else {
      const Timestamp now = Timestamp::Now();
      unneeded = RemoveName(txn, *inode, link, now);
      parts_.naming.TouchDirectory(txn, link.parent, now, directory ? -1 : 0);
    }
  }
  if (unneeded != metad::kNoFile) parts_.lifecycle.Reap(unneeded);
  return parts_.store.CommitChange();
}

void Removals::Forget(InodeId inode) {
  {
    const MutexLock lock(mutex_);
    if (lingering_.erase(inode) == 0) return;
  }
  {
    Txn txn(parts_.names);
    if (Inode* found = txn.Find(inode)) found->lingers = false;
  }
  parts_.lifecycle.Reap(inode);
}

std::vector<InodeId> Removals::lingering() {
  const MutexLock lock(mutex_);
  return {lingering_.begin(), lingering_.end()};
}

Result<> Removals::Unlink(InodeId parent, const std::string& name) { return Remove({parent, name}, false); }

Result<> Removals::RemoveDir(InodeId parent, const std::string& name) { return Remove({parent, name}, true); }

Result<> Removals::Rename(InodeId parent, const std::string& name, InodeId new_parent,
                          const std::string& new_name, unsigned flags) {
  if (flags != 0 && flags != RENAME_NOREPLACE && flags != RENAME_EXCHANGE) return Error{EINVAL};
  const metad::Link from{parent, name};
  const metad::Link to{new_parent, new_name};
  parts_.activity.Note();
  TRY(parts_.explorer.LearnForChange(from));
  LookBeforeDestroying(parts_, to, true);
  TRY(parts_.explorer.LearnForChange(to));
  TRY(CheckMayMove(parts_, from, to));
  if (flags == RENAME_EXCHANGE) TRY(CheckMayMove(parts_, to, from));
  // A rename follows the data of the file that it names.
  for (const metad::Link* link : {&from, &to}) {
    const InodeId id = Txn(parts_.names).GetDentry(*link).want;
    parts_.lending.Collect(id);
  }
  const Result<> empty = flags == 0 && from != to ? RequireEmpty(parts_, to) : Result<>();
  TRY(parts_.store.AdmitChange());
  InodeId unneeded = metad::kNoFile;
  FileEvents::Later later;
  {
    Txn txn(parts_.names);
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
      parts_.naming.GiveName(txn, *other, from, now, inode, later);
    } else if (other != nullptr) {
      unneeded = RemoveName(txn, *other, to, now);
    }
    parts_.naming.GiveName(txn, *inode, to, now, other, later);
    parts_.events.Publish(txn, *inode, {Happened::kNamed, &to, &from});
    if (flags == RENAME_EXCHANGE) parts_.events.Publish(txn, *other, {Happened::kNamed, &from, &to});
    parts_.naming.TouchDirectory(txn, new_parent, now, arriving - leaving);
    parts_.naming.TouchDirectory(txn, parent, now, (flags == RENAME_EXCHANGE ? leaving : 0) - arriving);
  }
  if (unneeded != metad::kNoFile) parts_.lifecycle.Reap(unneeded);
  FileEvents::Run(later);
  return parts_.store.CommitChange();
}

}  // namespace tierfs::fs
