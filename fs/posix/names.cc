#include "fs/posix/names.h"

#include <climits>

#include "base/log.h"
#include "fs/posix/acl.h"
#include "fs/self_copy/local_contents.h"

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

void TouchDirectory(Core& core, Txn& txn, InodeId id, Timestamp now, int subdirectories) {
  Inode& directory = *txn.Find(id);
  directory.attrs.mtime = directory.attrs.ctime = now;
  // A count of 1 means that the backing file system does not count them.
  if (directory.attrs.links >= 2)
    directory.attrs.links = std::max(directory.attrs.links + subdirectories, 2U);
  core.write_access.NoteNewTimes(txn, directory);
}

Result<> CheckMayName(Core& core, const metad::Link& link, const Inode& inode) {
  Result<> allowed = core.write_access.CheckContents(link.parent);
  if (allowed || !inode.scratch) return allowed;
  Txn txn(core.engine.names);
  const metad::Dentry dentry = txn.GetDentry(link);
  return (dentry.want == metad::kNoFile || dentry.scratch) && core.scratch.SaysScratch(txn, inode, link)
             ? Result<>()
             : allowed;
}

Result<> CheckMayName(Core& core, const metad::Link& link, InodeId id) {
  Inode scratch;
  if (Txn txn(core.engine.names); const Inode* inode = txn.Find(id)) {
    if (inode->stays()) scratch = *inode;
  }
  return CheckMayName(core, link, scratch);
}

void GiveName(Core& core, Txn& txn, Inode& inode, const metad::Link& link, Timestamp now, const Inode* other,
              Scratch::Changed& changed) {
  txn.AddName(inode, link);
  core.self_copies.NoteNaming(link);
  core.scratch.AtNaming(txn, inode, link, other != nullptr && !other->scratch, changed);
  inode.attrs.ctime = now;
  if (inode.is_dir()) inode.replacing = true;
  // Should it be lost or never be finished, the file that it replaces is to stay.
  if (other != nullptr && other->removed() && inode.is_file())
    core.engine.lifecycle.SetSuccessor(txn, *txn.Find(other->id), inode.id);
  core.engine.lifecycle.Change(txn, inode, 0);
  core.engine.lifecycle.Deliver(txn, inode);
}

Result<> Core::PrepareToMake(const metad::Link& link, mode_t type) {
  engine.activity.Note();
  TRY(engine.store.CheckRoom());
  TRY(explorer.LearnForChange(link));
  TRY(CheckMayName(*this, link, Inode{.attrs = {.mode = type}, .scratch = true}));
  // For its default ACL. A directory whose xattrs cannot be read is taken to have none.
  LogIfFailed(engine.tree.LearnXattrs(link.parent));
  return {};
}

Result<Inode*> Core::MakeInode(Txn& txn, const Caller& caller, const metad::Link& link, mode_t mode) {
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
  scratch.AtBirth(txn, inode, link);
  txn.AddName(inode, link);
  if (!inode.is_file()) engine.SetTrigger(txn, inode, engine.PolicyFor(txn, inode));
  TouchDirectory(*this, txn, link.parent, now, inode.is_dir() ? 1 : 0);
  return &inode;
}

void Core::NameNameless(Txn& txn, Inode& inode, const metad::Link& link, Scratch::Changed& changed) {
  const Inode& parent = *txn.Find(link.parent);
  const Timestamp now = Timestamp::Now();
  txn.Edit(inode).attrs.links = 1;
  inode.validator.device = parent.validator.device;
  Inherit(inode, parent, 0);
  // It does not linger, since the kernel may never have heard of it.
  Inode* other = txn.Find(txn.GetDentry(link).want);
  if (other != nullptr) engine.lifecycle.Unname(txn, *other, link);
  GiveName(*this, txn, inode, link, now, other, changed);
  TouchDirectory(*this, txn, link.parent, now, 0);
}

Result<Entry> CoreFileSystem::Lookup(InodeId parent, const std::string& name, pid_t pid) {
  const metad::Link link{parent, name};
  CatchUpWithSelfCopy(core_, link);
  const Instant good_until = TRY(core_.explorer.Learn(link, Explorer::For::kProgram));
  Entry entry;
  for (bool collected = false;; collected = true) {
    {
      Txn txn(core_.engine.names);
      Inode* inode = TRY(Named(txn, link));
      inode->grown = false;
      entry = core_.EntryOf(txn, *inode);
      if (collected || !inode->lent) break;
    }
    core_.lending.Collect(entry.inode);
  }
  TRY(core_.self_copies.RefuseIfDoomed(*this, pid, entry));
  core_.self_copies.NoteLookup(link, pid);
  entry.name_valid = std::clamp<Duration>(good_until - Clock::Now(), {}, entry.name_valid);
  return entry;
}

Duration CoreFileSystem::AbsentFor(InodeId parent, const std::string& name) {
  if (!core_.beliefs.any_trusted()) return {};
  const metad::Link link{parent, name};
  Txn txn(core_.engine.names);
  if (!Beliefs::IsTrusted(core_.beliefs.Lifetime(txn, link, false))) return {};
  return std::max<Duration>(core_.explorer.AbsentUntil(txn, link) - Clock::Now(), {});
}

void CoreFileSystem::Forget(InodeId inode) {
  {
    const MutexLock lock(core_.mutex);
    if (core_.lingering.erase(inode) == 0) return;
  }
  {
    Txn txn(core_.engine.names);
    if (Inode* found = txn.Find(inode)) found->lingers = false;
  }
  core_.engine.lifecycle.Reap(inode);
}

Result<Entry> CoreFileSystem::Make(const Caller& caller, InodeId parent, const std::string& name, mode_t mode,
                                   dev_t device) {
  if (S_ISLNK(mode) || (mode & S_IFMT) == 0) return Error{EINVAL};
  const metad::Link link{parent, name};
  TRY(core_.PrepareToMake(link, mode));
  Entry entry;
  {
    Txn txn(core_.engine.names);
    Inode* inode = TRY(core_.MakeInode(txn, caller, link, mode));
    if (S_ISCHR(mode) || S_ISBLK(mode)) inode->attrs.device = device;
    core_.engine.lifecycle.Change(txn, *inode, 0);
    if (!inode->is_dir()) core_.engine.lifecycle.Deliver(txn, *inode);
    entry = core_.EntryOf(txn, *inode);
  }
  TRY(core_.engine.store.CommitChange());
  return entry;
}

Result<Entry> CoreFileSystem::Symlink(const Caller& caller, InodeId parent, const std::string& name,
                                      const std::string& target) {
  if (target.empty() || target.size() >= PATH_MAX) return Error{target.empty() ? ENOENT : ENAMETOOLONG};
  const metad::Link link{parent, name};
  TRY(core_.PrepareToMake(link, S_IFLNK));
  Entry entry;
  {
    Txn txn(core_.engine.names);
    Inode* inode = TRY(core_.MakeInode(txn, caller, link, S_IFLNK | ACCESSPERMS));
    inode->target = target;
    inode->attrs.size = target.size();
    core_.engine.lifecycle.Deliver(txn, *inode);
    entry = core_.EntryOf(txn, *inode);
  }
  TRY(core_.engine.store.CommitChange());
  return entry;
}

Result<std::string> CoreFileSystem::ReadLink(InodeId inode) {
  {
    Txn txn(core_.engine.names);
    const Inode* link = TRY(txn.Get(inode));
    if (!S_ISLNK(link->attrs.mode)) return Error{EINVAL};
    if (!link->target.empty()) return link->target;
  }
  std::string target;
  TRY(core_.engine.tree.WithBackingLink(
      inode, [&](const tiers::BackingDir& dir, const std::string& name) -> Result<> {
        target = TRY(dir.ReadLink(name));
        return {};
      }));
  Txn txn(core_.engine.names);
  return txn.Edit(*TRY(txn.Get(inode))).target = target;
}

Result<Entry> CoreFileSystem::Link(InodeId inode, InodeId parent, const std::string& name) {
  const metad::Link link{parent, name};
  core_.engine.activity.Note();
  TRY(core_.explorer.LearnForChange(link));
  TRY(CheckMayName(core_, link, inode));
  core_.lending.Collect(inode);
  TRY(core_.engine.store.AdmitChange());
  Entry entry;
  Scratch::Changed changed;
  {
    Txn txn(core_.engine.names);
    const Inode* directory = TRY(LiveDirectory(txn, link));
    Inode* file = TRY(Core::Current(txn, inode));
    if (txn.GetDentry(link).want != metad::kNoFile) return Error{EEXIST};
    if (file->is_dir()) return Error{EPERM};
    if (file->removed() || (file->names.empty() && !file->in_backing())) return Error{ENOENT};
    if (file->attrs.links >= kMostLinks) return Error{EMLINK};
    if (TRY(txn.Get(file->lane()))->validator.device != directory->validator.device) return Error{EXDEV};
    const Timestamp now = Timestamp::Now();
    ++file->attrs.links;
    GiveName(core_, txn, *file, link, now, nullptr, changed);
    core_.pipelines.NoteName(txn, *file, link);
    TouchDirectory(core_, txn, parent, now, 0);
    entry = core_.EntryOf(txn, *file);
  }
  core_.scratch.ReapplyPolicies(changed);
  TRY(core_.engine.store.CommitChange());
  return entry;
}

}  // namespace tierfs::fs
