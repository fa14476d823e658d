#include "fs/posix/naming.h"

#include <climits>

#include "base/log.h"
#include "fs/posix/acl.h"

namespace tierfs::fs {
namespace {

constexpr uint32_t kMostLinks = 65000;

void Inherit(Inode& inode, const Inode& parent, mode_t umask) {
  if ((parent.attrs.mode & S_ISGID) != 0) {
    inode.attrs.gid = parent.attrs.gid;
    if (inode.is_dir()) inode.attrs.mode |= S_ISGID;
  }
  if (S_ISLNK(inode.attrs.mode)) return;
  const auto found = parent.xattrs.find(kDefaultAcl);
  const Result<AclSummary> acl = found != parent.xattrs.end() && found->second.value
                                     ? SummarizeAcl(*found->second.value)
                                     : Error{ENODATA};
  inode.attrs.mode &= acl ? acl->permissions | ~ACCESSPERMS : ~(umask & ACCESSPERMS);
  if (acl && acl->extended) inode.xattrs[std::string(kAccessAcl)] = {found->second.value, true};
  if (acl && inode.is_dir()) inode.xattrs[std::string(kDefaultAcl)] = {found->second.value, true};
}

// `old` has lost its name to `inode`. If that is still being written, then `old` is its last whole version.
void KeepReplaced(placement::Versions& versions, Txn& txn, Inode& old, const metad::Link& name,
                  const Inode& inode) {
  const bool unlanded = (old.changes & metad::kData) != 0 || !old.HasBackingLink(name);
  const bool is_whole = old.is_file() && !old.scratch && old.progress() != Progress::kWriting;
  versions.SetSuccessor(txn, old, inode.id);
  if (inode.progress() != Progress::kWriting || inode.published() || !unlanded || !is_whole || old.has_role())
    return;
  txn.SetRole(old, FileEvent::kStoodBy, name);
  versions.Resume(txn, old);  // It takes its place in the line for the name.
}

}  // namespace

Result<Inode*> LiveDirectory(Txn& txn, const metad::Link& link) {
  Inode* parent = TRY(txn.Get(link.parent));
  if (!parent->is_dir()) return Error{ENOTDIR};
  if (parent->removed()) return Error{ENOENT};
  if (metad::Link::IsReserved(link.name)) return Error{EINVAL};
  return parent;
}

Result<Inode*> Named(Txn& txn, const metad::Link& link) {
  if (Inode* inode = txn.Find(txn.GetDentry(link).want)) return inode;
  return Error{ENOENT};
}

void Naming::TouchDirectory(Txn& txn, InodeId id, Timestamp now, int subdirectories) {
  Inode& directory = *txn.Find(id);
  directory.attrs.mtime = directory.attrs.ctime = now;
  // A count of 1 means that the backing file system does not count them.
  if (directory.attrs.links >= 2)
    directory.attrs.links = std::max(directory.attrs.links + subdirectories, 2U);
  parts_.write_access.NoteNewTimes(txn, directory);
}

Result<> Naming::CheckMayName(const metad::Link& link, const Inode& inode) {
  Result<> allowed = parts_.write_access.CheckContents(link.parent);
  if (allowed || !inode.scratch) return allowed;
  Txn txn(parts_.names);
  const metad::Dentry dentry = txn.GetDentry(link);
  return (dentry.want == metad::kNoFile || dentry.scratch) && parts_.scratch.SaysScratch(txn, inode, link)
             ? Result<>()
             : allowed;
}

Result<> Naming::CheckMayName(const metad::Link& link, InodeId id) {
  Inode scratch;
  if (Txn txn(parts_.names); const Inode* inode = txn.Find(id)) {
    if (inode->stays()) scratch = *inode;
  }
  return CheckMayName(link, scratch);
}

void Naming::GiveName(Txn& txn, Inode& inode, const metad::Link& link, Timestamp now, const Inode* other,
                      FileEvents::Later& later) {
  txn.AddName(inode, link);
  parts_.self_copies.NoteNaming(link);
  parts_.events.Publish(txn, inode,
                        {.kind = Happened::kNaming, .name = &link, .displaced = other, .later = &later});
  inode.attrs.ctime = now;
  if (inode.is_dir()) inode.Note(FileEvent::kDisplacing);
  // Should it be lost or never be finished, the file that it replaces is to stay.
  if (other != nullptr && other->removed() && inode.is_file())
    KeepReplaced(parts_.versions, txn, *txn.Find(other->id), link, inode);
  parts_.lifecycle.Change(txn, inode, 0);
  parts_.lifecycle.Deliver(txn, inode);
}

Result<> Naming::PrepareToMake(const metad::Link& link, mode_t type) {
  parts_.activity.Note();
  TRY(parts_.store.CheckRoom());
  TRY(parts_.explorer.LearnForChange(link));
  TRY(CheckMayName(link, Inode{.attrs = {.mode = type}, .scratch = true}));
  // For its default ACL. A directory whose xattrs cannot be read is taken to have none.
  LogIfFailed(parts_.tree.LearnXattrs(link.parent));
  return {};
}

Result<Inode*> Naming::MakeInode(Txn& txn, const Caller& caller, const metad::Link& link, mode_t mode) {
  const Inode* parent = TRY(LiveDirectory(txn, link));
  if (txn.GetDentry(link).want != metad::kNoFile) return Error{EEXIST};
  const Timestamp now = Timestamp::Now();
  Inode& inode = txn.Add();
  inode.attrs = {.mode = mode,
                 .uid = caller.uid,
                 .gid = caller.gid,
                 .links = 1,
                 .atime = now,
                 .mtime = now,
                 .ctime = now};
  if (inode.is_dir()) {
    inode.attrs.links = 2;
    inode.attrs.size = inode.attrs.allocated_bytes = kPageBytes;
  }
  inode.xattrs_known = true;
  inode.validator.device = parent->validator.device;
  Inherit(inode, *parent, caller.umask);
  parts_.events.Publish(txn, inode, {Happened::kCreating, &link});
  txn.AddName(inode, link);
  if (!inode.is_file()) parts_.policies.SetTrigger(txn, inode, parts_.policies.For(txn, inode));
  TouchDirectory(txn, link.parent, now, inode.is_dir() ? 1 : 0);
  return &inode;
}

void Naming::NameNameless(Txn& txn, Inode& inode, const metad::Link& link, FileEvents::Later& later) {
  const Inode& parent = *txn.Find(link.parent);
  const Timestamp now = Timestamp::Now();
  txn.Edit(inode).attrs.links = 1;
  inode.validator.device = parent.validator.device;
  Inherit(inode, parent, 0);
  // It does not linger, since the kernel may never have heard of it.
  Inode* other = txn.Find(txn.GetDentry(link).want);
  if (other != nullptr) parts_.lifecycle.Unname(txn, *other, link);
  GiveName(txn, inode, link, now, other, later);
  TouchDirectory(txn, link.parent, now, 0);
}

Result<Entry> Naming::Lookup(InodeId parent, const std::string& name, pid_t pid) {
  const metad::Link link{parent, name};
  parts_.self_copies.CatchUpBeforeLookup(link);
  const Instant good_until = TRY(parts_.explorer.Learn(link, Explorer::For::kProgram));
  Entry entry;
  for (bool collected = false;; collected = true) {
    {
      Txn txn(parts_.names);
      Inode* inode = TRY(Named(txn, link));
      inode->grown = false;
      entry = parts_.entries.Of(txn, *inode);
      if (collected || !inode->lent) break;
    }
    parts_.lending.Collect(entry.inode);
  }
  TRY(parts_.self_copies.RefuseIfDoomed(parts_.metadata, pid, entry));
  parts_.self_copies.NoteLookup(link, pid);
  entry.name_valid = std::clamp<Duration>(good_until - Clock::Now(), {}, entry.name_valid);
  return entry;
}

Duration Naming::AbsentFor(InodeId parent, const std::string& name) {
  if (!parts_.beliefs.any_trusted()) return {};
  const metad::Link link{parent, name};
  Txn txn(parts_.names);
  if (!Beliefs::IsTrusted(parts_.beliefs.Lifetime(txn, link, false))) return {};
  return std::max<Duration>(parts_.explorer.AbsentUntil(txn, link) - Clock::Now(), {});
}

Result<Entry> Naming::Make(const Caller& caller, InodeId parent, const std::string& name, mode_t mode,
                           dev_t device) {
  if (S_ISLNK(mode) || (mode & S_IFMT) == 0) return Error{EINVAL};
  const metad::Link link{parent, name};
  TRY(PrepareToMake(link, mode));
  Entry entry;
  {
    Txn txn(parts_.names);
    Inode* inode = TRY(MakeInode(txn, caller, link, mode));
    if (S_ISCHR(mode) || S_ISBLK(mode)) inode->attrs.device = device;
    parts_.lifecycle.Change(txn, *inode, 0);
    if (!inode->is_dir()) parts_.lifecycle.Deliver(txn, *inode);
    entry = parts_.entries.Of(txn, *inode);
  }
  TRY(parts_.store.CommitChange());
  return entry;
}

Result<Entry> Naming::Symlink(const Caller& caller, InodeId parent, const std::string& name,
                              const std::string& target) {
  if (target.empty() || target.size() >= PATH_MAX) return Error{target.empty() ? ENOENT : ENAMETOOLONG};
  const metad::Link link{parent, name};
  TRY(PrepareToMake(link, S_IFLNK));
  Entry entry;
  {
    Txn txn(parts_.names);
    Inode* inode = TRY(MakeInode(txn, caller, link, S_IFLNK | ACCESSPERMS));
    inode->target = target;
    inode->attrs.size = target.size();
    parts_.lifecycle.Deliver(txn, *inode);
    entry = parts_.entries.Of(txn, *inode);
  }
  TRY(parts_.store.CommitChange());
  return entry;
}

Result<std::string> Naming::ReadLink(InodeId inode) {
  {
    Txn txn(parts_.names);
    const Inode* link = TRY(txn.Get(inode));
    if (!S_ISLNK(link->attrs.mode)) return Error{EINVAL};
    if (!link->target.empty()) return link->target;
  }
  std::string target;
  TRY(parts_.tree.WithBackingLink(inode,
                                  [&](const tiers::BackingDir& dir, const std::string& name) -> Result<> {
                                    target = TRY(dir.ReadLink(name));
                                    return {};
                                  }));
  Txn txn(parts_.names);
  return txn.Edit(*TRY(txn.Get(inode))).target = target;
}

Result<Entry> Naming::Link(InodeId inode, InodeId parent, const std::string& name) {
  const metad::Link link{parent, name};
  parts_.activity.Note();
  TRY(parts_.explorer.LearnForChange(link));
  TRY(CheckMayName(link, inode));
  parts_.lending.Collect(inode);
  TRY(parts_.store.AdmitChange());
  Entry entry;
  FileEvents::Later later;
  {
    Txn txn(parts_.names);
    const Inode* directory = TRY(LiveDirectory(txn, link));
    Inode* file = TRY(CurrentInode(txn, inode));
    if (txn.GetDentry(link).want != metad::kNoFile) return Error{EEXIST};
    if (file->is_dir()) return Error{EPERM};
    if (file->removed() || (file->names.empty() && !file->in_backing())) return Error{ENOENT};
    if (file->attrs.links >= kMostLinks) return Error{EMLINK};
    if (TRY(txn.Get(file->lane()))->validator.device != directory->validator.device) return Error{EXDEV};
    const Timestamp now = Timestamp::Now();
    ++file->attrs.links;
    GiveName(txn, *file, link, now, nullptr, later);
    parts_.events.Publish(txn, *file, {Happened::kNamed, &link});
    TouchDirectory(txn, parent, now, 0);
    entry = parts_.entries.Of(txn, *file);
  }
  FileEvents::Run(later);
  TRY(parts_.store.CommitChange());
  return entry;
}

}  // namespace tierfs::fs
