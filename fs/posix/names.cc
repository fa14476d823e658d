#include "fs/posix/names.h"

#include <climits>

#include "base/log.h"
#include "fs/posix/acl.h"
#include "fs/self_copy/local_contents.h"

namespace tierfs::fs {
namespace {

constexpr uint32_t kMostLinks = 65000;

void Inherit(Node& node, const Node& parent, mode_t umask) {
  if ((parent.attrs.mode & S_ISGID) != 0) {
    node.attrs.gid = parent.attrs.gid;
    if (node.is_dir()) node.attrs.mode |= S_ISGID;
  }
  if (S_ISLNK(node.attrs.mode)) return;
  const auto found = parent.xattrs.find(kDefaultAcl);
  const Result<AclSummary> acl = found != parent.xattrs.end() && found->second.value
                                     ? SummarizeAcl(*found->second.value)
                                     : Error{ENODATA};
  node.attrs.mode &= acl ? acl->permissions | ~ACCESSPERMS : ~(umask & ACCESSPERMS);
  if (acl && acl->extended) node.xattrs[std::string(kAccessAcl)] = {found->second.value, true};
  if (acl && node.is_dir()) node.xattrs[std::string(kDefaultAcl)] = {found->second.value, true};
}

}  // namespace

Result<Node*> LiveDirectory(Txn& txn, const metad::Link& link) {
  Node* parent = TRY(txn.Get(link.parent));
  if (!parent->is_dir()) return Error{ENOTDIR};
  if (parent->removed()) return Error{ENOENT};
  if (metad::Link::IsReserved(link.name)) return Error{EINVAL};
  return parent;
}

Result<Node*> Named(Txn& txn, const metad::Link& link) {
  if (Node* node = txn.Find(txn.GetSlot(link).want)) return node;
  return Error{ENOENT};
}

void TouchDirectory(Core& core, Txn& txn, NodeId id, Timestamp now, int subdirectories) {
  Node& directory = *txn.Find(id);
  directory.attrs.mtime = directory.attrs.ctime = now;
  // A count of 1 means that the backing file system does not count them.
  if (directory.attrs.links >= 2)
    directory.attrs.links = std::max(directory.attrs.links + subdirectories, 2U);
  core.write_access.NoteNewTimes(txn, directory);
}

Result<> CheckMayName(Core& core, const metad::Link& link, const Node& node) {
  Result<> allowed = core.write_access.CheckContents(link.parent);
  if (allowed || !node.scratch) return allowed;
  Txn txn(core.engine.names);
  const metad::Slot slot = txn.GetSlot(link);
  return (slot.want == metad::kNoFile || slot.scratch) && core.scratch.SaysScratch(txn, node, link)
             ? Result<>()
             : allowed;
}

Result<> CheckMayName(Core& core, const metad::Link& link, NodeId id) {
  Node scratch;
  if (Txn txn(core.engine.names); const Node* node = txn.Find(id)) {
    if (node->stays()) scratch = *node;
  }
  return CheckMayName(core, link, scratch);
}

void GiveName(Core& core, Txn& txn, Node& node, const metad::Link& link, Timestamp now, const Node* other,
              Scratch::Changed& changed) {
  txn.AddName(node, link);
  core.scratch.AtNaming(txn, node, link, other != nullptr && !other->scratch, changed);
  node.attrs.ctime = now;
  if (node.is_dir()) node.replacing = true;
  // Should it be lost or never be finished, the file that it replaces is to stay.
  if (other != nullptr && other->removed() && node.is_file())
    core.engine.lifecycle.SetSuccessor(txn, *txn.Find(other->id), node.id);
  core.engine.lifecycle.Change(txn, node, 0);
  core.engine.lifecycle.Deliver(txn, node);
}

Result<> Core::PrepareToMake(const metad::Link& link, mode_t type) {
  engine.activity.Note();
  TRY(engine.store.CheckRoom());
  TRY(explorer.LearnForChange(link));
  TRY(CheckMayName(*this, link, Node{.attrs = {.mode = type}, .scratch = true}));
  // For its default ACL. A directory whose xattrs cannot be read is taken to have none.
  LogIfFailed(engine.tree.LearnXattrs(link.parent));
  return {};
}

Result<Node*> Core::MakeNode(Txn& txn, const Caller& caller, const metad::Link& link, mode_t mode) {
  const Node* parent = TRY(LiveDirectory(txn, link));
  if (txn.GetSlot(link).want != metad::kNoFile) return Error{EEXIST};
  const Timestamp now = Timestamp::Now();
  Node& node = txn.Add();
  node.attrs = {.mode = mode,
                .uid = caller.uid,
                .gid = caller.gid,
                .links = 1,
                .atime = now,
                .mtime = now,
                .ctime = now};
  if (node.is_dir()) {
    node.attrs.links = 2;
    node.attrs.size = node.attrs.allocated_bytes = kPageBytes;
  }
  node.xattrs_known = true;
  node.stamp.device = parent->stamp.device;
  Inherit(node, *parent, caller.umask);
  scratch.AtBirth(txn, node, link);
  txn.AddName(node, link);
  if (!node.is_file()) engine.SetTrigger(txn, node, engine.Treat(txn, node));
  TouchDirectory(*this, txn, link.parent, now, node.is_dir() ? 1 : 0);
  return &node;
}

void Core::NameNameless(Txn& txn, Node& node, const metad::Link& link, Scratch::Changed& changed) {
  const Node& parent = *txn.Find(link.parent);
  const Timestamp now = Timestamp::Now();
  txn.Edit(node).attrs.links = 1;
  node.stamp.device = parent.stamp.device;
  Inherit(node, parent, 0);
  // It does not linger, since the kernel may never have heard of it.
  Node* other = txn.Find(txn.GetSlot(link).want);
  if (other != nullptr) engine.lifecycle.Unname(txn, *other, link);
  GiveName(*this, txn, node, link, now, other, changed);
  TouchDirectory(*this, txn, link.parent, now, 0);
}

Result<Entry> CoreFileSystem::Lookup(NodeId parent, const std::string& name, pid_t pid) {
  const metad::Link link{parent, name};
  CatchUpWithSelfCopy(core_, link);
  const Instant good_until = TRY(core_.explorer.Learn(link, Explorer::For::kProgram));
  Entry entry;
  for (bool collected = false;; collected = true) {
    {
      Txn txn(core_.engine.names);
      Node* node = TRY(Named(txn, link));
      node->grown = false;
      entry = core_.EntryOf(txn, *node);
      if (collected || !node->lent) break;
    }
    core_.lending.Collect(entry.node);
  }
  TRY(core_.self_copies.RefuseIfDoomed(*this, pid, entry));
  core_.self_copies.NoteLookup(link, pid);
  entry.name_valid = std::clamp<Duration>(good_until - Clock::now(), {}, entry.name_valid);
  return entry;
}

Duration CoreFileSystem::AbsentFor(NodeId parent, const std::string& name) {
  if (!core_.beliefs.any_trusted()) return {};
  const metad::Link link{parent, name};
  Txn txn(core_.engine.names);
  if (!Beliefs::IsTrusted(core_.beliefs.Lifetime(txn, link, false))) return {};
  return std::max<Duration>(core_.explorer.AbsentUntil(txn, link) - Clock::now(), {});
}

void CoreFileSystem::LookAhead(NodeId parent, const char* name) noexcept {
  try {
    core_.engine.names.LoadNext({parent, name});
  } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch): the next Lookup will say so.
  }
}

void CoreFileSystem::Forget(NodeId node) {
  {
    const std::lock_guard lock(core_.mutex);
    if (core_.lingering.erase(node) == 0) return;
  }
  {
    Txn txn(core_.engine.names);
    if (Node* found = txn.Find(node)) found->lingers = false;
  }
  core_.engine.lifecycle.Reap(node);
}

Result<Entry> CoreFileSystem::Make(const Caller& caller, NodeId parent, const std::string& name, mode_t mode,
                                   dev_t device) {
  if (S_ISLNK(mode) || (mode & S_IFMT) == 0) return Error{EINVAL};
  const metad::Link link{parent, name};
  TRY(core_.PrepareToMake(link, mode));
  Entry entry;
  {
    Txn txn(core_.engine.names);
    Node* node = TRY(core_.MakeNode(txn, caller, link, mode));
    if (S_ISCHR(mode) || S_ISBLK(mode)) node->attrs.device = device;
    core_.engine.lifecycle.Change(txn, *node, 0);
    if (!node->is_dir()) core_.engine.lifecycle.Deliver(txn, *node);
    entry = core_.EntryOf(txn, *node);
  }
  TRY(core_.engine.store.CommitChange());
  return entry;
}

Result<Entry> CoreFileSystem::Symlink(const Caller& caller, NodeId parent, const std::string& name,
                                      const std::string& target) {
  if (target.empty() || target.size() >= PATH_MAX) return Error{target.empty() ? ENOENT : ENAMETOOLONG};
  const metad::Link link{parent, name};
  TRY(core_.PrepareToMake(link, S_IFLNK));
  Entry entry;
  {
    Txn txn(core_.engine.names);
    Node* node = TRY(core_.MakeNode(txn, caller, link, S_IFLNK | ACCESSPERMS));
    node->target = target;
    node->attrs.size = target.size();
    core_.engine.lifecycle.Deliver(txn, *node);
    entry = core_.EntryOf(txn, *node);
  }
  TRY(core_.engine.store.CommitChange());
  return entry;
}

Result<std::string> CoreFileSystem::ReadLink(NodeId node) {
  {
    Txn txn(core_.engine.names);
    const Node* link = TRY(txn.Get(node));
    if (!S_ISLNK(link->attrs.mode)) return Error{EINVAL};
    if (!link->target.empty()) return link->target;
  }
  std::string target;
  TRY(core_.engine.tree.WithPlace(node,
                                  [&](const tiers::BackingDir& dir, const std::string& name) -> Result<> {
                                    target = TRY(dir.ReadLink(name));
                                    return {};
                                  }));
  Txn txn(core_.engine.names);
  return txn.Edit(*TRY(txn.Get(node))).target = target;
}

Result<Entry> CoreFileSystem::Link(NodeId node, NodeId parent, const std::string& name) {
  const metad::Link link{parent, name};
  core_.engine.activity.Note();
  TRY(core_.explorer.LearnForChange(link));
  TRY(CheckMayName(core_, link, node));
  core_.lending.Collect(node);
  TRY(core_.engine.store.AdmitChange());
  Entry entry;
  Scratch::Changed changed;
  {
    Txn txn(core_.engine.names);
    const Node* directory = TRY(LiveDirectory(txn, link));
    Node* file = TRY(Core::Current(txn, node));
    if (txn.GetSlot(link).want != metad::kNoFile) return Error{EEXIST};
    if (file->is_dir()) return Error{EPERM};
    if (file->removed() || (file->names.empty() && !file->placed())) return Error{ENOENT};
    if (file->attrs.links >= kMostLinks) return Error{EMLINK};
    if (TRY(txn.Get(file->lane()))->stamp.device != directory->stamp.device) return Error{EXDEV};
    const Timestamp now = Timestamp::Now();
    ++file->attrs.links;
    GiveName(core_, txn, *file, link, now, nullptr, changed);
    core_.pipelines.NoteName(txn, *file, link);
    TouchDirectory(core_, txn, parent, now, 0);
    entry = core_.EntryOf(txn, *file);
  }
  core_.scratch.Retreat(changed);
  TRY(core_.engine.store.CommitChange());
  return entry;
}

}  // namespace tierfs::fs
