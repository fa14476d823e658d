#include "placement/lifecycle.h"

#include <fmt/core.h>

#include "base/log.h"
#include "base/system/unmapped_ids.h"

namespace tierfs::placement {
namespace {

bool Unneeded(const Inode& inode) {
  return inode.removed() && inode.opens == 0 && !inode.lingers && !inode.retained;
}

// The removed file that the backing directory has at `link`, or is to get there next. Null if there is none.
Inode* RemovedAt(Txn& txn, const Link& link) {
  const Dentry dentry = txn.GetDentry(link);
  Inode* inode = txn.Find(dentry.retained != kNoFile ? dentry.retained : dentry.have);
  return inode != nullptr && inode->removed() ? inode : nullptr;
}

// Where the backing directory has a removed file, or is to get it. Null if nowhere.
const Link* EntryOf(const Inode& removed) {
  if (removed.retained) return &*removed.retained;
  return removed.backing_links.empty() ? nullptr : &removed.backing_links.front();
}

// The directory itself, or else the nearest one above it that has not been removed.
FileId LivingDirectory(Txn& txn, FileId id) {
  const Inode* dir = txn.Find(id);
  while (dir != nullptr && dir->removed()) {
    const std::optional<Link> up = dir->backing_links.empty() ? dir->retained : dir->backing_links.front();
    dir = up ? txn.Find(up->parent) : nullptr;
  }
  return dir == nullptr ? kRootId : dir->id;
}

void MoveBackingLinks(Txn& txn, Inode& from, Inode& to) {
  for (const Link& backing_link : std::vector(from.backing_links)) {
    txn.RemoveBackingLink(from, backing_link);
    txn.AddBackingLink(to, backing_link);
  }
  txn.Edit(to).validator = from.validator;
  to.validated_links = from.validated_links;
  if (from.validator.ino != 0) txn.RetireInode(from.validator);
  txn.Edit(from).validator = {.device = from.validator.device};
}

// The inode's job may have made the retained version's hidden file after the retained version was made, and
// that file is bare.
void OweAttributes(Inode& retained, const Inode& inode) {
  if (!retained.xattrs_known && inode.xattrs_known) {
    retained.xattrs.insert(inode.xattrs.begin(), inode.xattrs.end());
    retained.xattrs_known = true;
    retained.xattr_source = kNoFile;
  }
  if (!retained.in_backing()) return;
  retained.changes |= metad::kMode | metad::kOwner | metad::kXattrs;
  for (auto& [name, xattr] : retained.xattrs) xattr.dirty = true;
}

}  // namespace

void Lifecycle::Change(Txn& txn, Inode& inode, unsigned changes) {
  txn.Edit(inode).changes |= changes;
  backlog_.Changed(inode);
}

void Lifecycle::SetSuccessor(Txn& txn, Inode& old, FileId successor) {
  replaced_.erase({old.successor, old.id});
  txn.Edit(old).successor = successor;
  if (successor != kNoFile) replaced_.emplace(successor, old.id);
}

std::vector<Inode*> Lifecycle::ReplacedBy(Txn& txn, const Inode& inode) {
  std::vector<Inode*> olds;
  for (auto at = replaced_.lower_bound({inode.id, kNoFile}); at != replaced_.end() && at->first == inode.id;
       ++at) {
    if (Inode* old = txn.Find(at->second); old != nullptr && old->removed()) olds.push_back(old);
  }
  return olds;
}

bool Lifecycle::IsSuperseded(Txn& txn, const Inode& old, const Inode& inode) {
  const Inode* last = txn.Find(inode.retained_version);
  return old.outdated && last != nullptr && !last->outdated && (last->retained || last->published());
}

// What a log has replaced follows it out of a directory, which it would keep from being removed.
void Lifecycle::TakePreviousAlong(Txn& txn, const Inode& log) {
  if (log.names.empty()) return;
  for (Inode* old : ReplacedBy(txn, log)) {
    if (!old->previous ||
        std::ranges::find(log.names, old->retained->parent, &Link::parent) != log.names.end())
      continue;
    txn.SetRetained(*old, Reconciler::Beside(txn, log.names.front(), Reconciler::kPreviousSuffix));
    backlog_.Poke(*old);
  }
}

void Lifecycle::Deliver(Txn& txn, Inode& inode) {
  TakePreviousAlong(txn, inode);
  if (inode.removed() || inode.scratch || !inode.pending()) return;
  backlog_.Declare(inode);
  if (inode.replacing) backlog_.SetBarrier(inode.id);
  for (const Link& name : txn.ContestedNames(inode)) {
    // With a retained version in between, the wait of what lies under it must end.
    if (const Inode* under = RemovedAt(txn, name)) backlog_.SetBarrier(under->id);
  }
}

void Lifecycle::Unname(Txn& txn, Inode& inode, const Link& link) {
  txn.RemoveName(inode, link);
  inode.attrs.links = inode.is_dir() ? 0 : std::max(inode.attrs.links, 1U) - 1;
  TakePreviousAlong(txn, inode);
  if (inode.removed()) {
    inode.former.reset();
    Supersede(txn, inode);
    const bool entry_free = txn.GetDentry(link).retained == kNoFile;
    const bool whole = inode.progress != Progress::kWriting && inode.predecessor == kNoFile;
    // A directory that never landed can only be occupied by retained versions, and they need it.
    const bool houses_retained = inode.is_dir() && !inode.in_backing() && inode.residents > 0;
    const bool stands_in = backlog_.MustOutlive(inode.id, entry_free && whole);
    if (stands_in) backlog_.StandIn(inode.id);
    if (stands_in || (entry_free && houses_retained)) txn.SetRetained(inode, link);
  }
  if (inode.in_backing() || inode.intent || inode.retained) backlog_.SetBarrier(inode.id);
  backlog_.Changed(inode);
}

Lifecycle::OldContents Lifecycle::Empty(Txn& txn, Inode& inode, Layout& layout) {
  if (inode.scratch) {
    buffer_.Resize(layout, 0);
    txn.Edit(inode).Note(FileEvent::kBegun);
    return {};
  }
  const bool whole = inode.progress != Progress::kWriting;
  if (whole) {
    Supersede(txn, inode);
    for (Inode* left : ReplacedBy(txn, inode)) {
      if (const Link* name = EntryOf(*left); name != nullptr && !inode.HasName(*name))
        txn.Edit(*left).outdated = true;
    }
  }
  const bool has_entry = inode.names.size() == 1 && txn.GetDentry(inode.names.front()).retained == kNoFile;
  const bool unlanded = (inode.changes & metad::kData) != 0 || inode.names != inode.backing_links;
  const bool keeps = whole && unlanded && has_entry && inode.attrs.links == 1 &&
                     inode.predecessor == kNoFile && layout.lost.empty() &&
                     (!inode.published() || CanBeReplaced(txn, inode));
  const bool displaces =
      inode.published() || inode.intent.kind == Intent::Kind::kMove ||
      std::ranges::any_of(inode.names, [&](const Link& name) { return txn.GetDentry(name).occupied(); });
  OldContents old;
  if (keeps) {
    old = Retain(txn, inode, layout);
  } else {
    if (!inode.retained) backlog_.MustOutlive(inode.id, false);
    for (const Link& name :
         inode.progress == Progress::kSynced ? txn.ContestedNames(inode) : std::vector<Link>()) {
      if (Inode* older = RemovedAt(txn, name)) txn.Edit(*older).outdated = true;
    }
    buffer_.Resize(layout, 0);
  }
  txn.Edit(inode).rewritten = true;
  inode.replacing = inode.replacing || displaces || inode.predecessor != kNoFile;
  inode.Note(FileEvent::kBegun);
  inode.writing = {.since = Clock::Now()};
  if (inode.replacing) backlog_.SetBarrier(inode.id);
  return old;
}

// The old contents go to a retained version, which lands under the file's name before the new ones do.
Lifecycle::OldContents Lifecycle::Retain(Txn& txn, Inode& inode, Layout& layout) {
  Inode& retained = txn.Add();
  retained.attrs = inode.attrs;
  retained.attrs.links = 0;
  retained.changes = inode.changes | metad::kData;
  retained.rewritten = inode.rewritten;
  retained.xattrs = inode.xattrs;
  retained.xattrs_known = inode.xattrs_known;
  retained.xattr_source = inode.xattr_source;
  SetSuccessor(txn, retained, inode.id);
  if (layout.synced_size) retained.Note(FileEvent::kDeclaredWhole);
  txn.Edit(inode).predecessor = inode.retained_version = retained.id;
  txn.SetRetained(retained, inode.names.front());

  const LayoutPtr kept = layouts_.Add(retained.id);
  // Nobody else knows of it yet, so this cannot fail, and it cannot upset the order of locks.
  LayoutLock lock(kept->mutex, std::try_to_lock);
  buffer_.Hand(layout, *kept);
  metad::Layouts::Save(*kept, txn.batch());
  backlog_.Transfer(inode.id, retained);
  backlog_.SetBarrier(retained.id);
  return {kept, std::move(lock)};
}

FileId Lifecycle::Supersede(Txn& txn, Inode& inode) {
  EndLog(txn, inode);
  if (inode.retained_version == kNoFile) return kNoFile;
  Inode* old = txn.Find(inode.retained_version);
  const bool owed = old != nullptr && old->retained;
  if (owed && old->progress == Progress::kSynced && inode.progress != Progress::kSynced && !inode.removed())
    return kNoFile;
  txn.Edit(inode).retained_version = kNoFile;
  if (!owed) return kNoFile;
  if (backlog_.MustOutlive(old->id, true)) return kNoFile;
  EndRetention(txn, *old);
  old->rewritten = false;
  if (inode.predecessor == old->id) inode.predecessor = kNoFile;
  if (inode.xattr_source == old->id &&
      (old->xattrs_known || old->xattr_source != kNoFile || !old->published())) {
    for (const auto& [name, xattr] : old->xattrs)
      inode.xattrs.try_emplace(name, metad::Xattr{xattr.value, true});
    inode.xattrs_known = old->xattrs_known;
    inode.xattr_source = old->xattr_source;
  }
  backlog_.Poke(*old);
  return old->id;
}

void Lifecycle::EndRetention(Txn& txn, Inode& version) {
  txn.SetRetained(version, std::nullopt);
  if (version.published() || version.successor == kNoFile) return;
  for (Inode* old : ReplacedBy(txn, version)) SetSuccessor(txn, *old, version.successor);
}

void Lifecycle::Resurrect(Txn& txn, Inode& inode, const Link& name) {
  // In a directory that was removed, nobody would see it, and that removal could never land.
  const Link home{LivingDirectory(txn, name.parent), name.name};
  const bool taken = home.parent != name.parent && !txn.GetDentry(home).vacant();
  txn.AddName(inode, taken ? Reconciler::Beside(txn, home, Reconciler::kPreviousSuffix) : home);
  txn.SetRetained(inode, std::nullopt);
  if (const Inode* left = txn.Find(name.parent); left != nullptr && left->removed()) backlog_.Poke(*left);
  inode.attrs.links = 1;
  SetSuccessor(txn, inode, kNoFile);
  inode.outdated = false;
  backlog_.Declare(inode);
  backlog_.Poke(inode);
}

void Lifecycle::KeepAside(Txn& txn, Inode& removed, const Link& name) {
  Resurrect(txn, removed, Reconciler::Beside(txn, name, Reconciler::kPreviousSuffix));
  txn.AddNotice(
      {txn.PathOf(name), fmt::format("it had been removed or emptied for a file that was not finished; "
                                     "what it held before is kept as {}",
                                     txn.PathOf(removed))});
}

void Lifecycle::FallBack(Txn& txn, Inode& inode, std::span<const Link> names) {
  for (Inode* old : ReplacedBy(txn, inode)) {
    if (old->previous) Resurrect(txn, *old, Link(*old->retained));
  }
  // The inode may have been renamed since.
  Inode* last = txn.Find(std::exchange(txn.Edit(inode).retained_version, kNoFile));
  if (last != nullptr && last->retained && txn.GetDentry(*last->retained).want == kNoFile) {
    const Link name = *last->retained;
    if (LivingDirectory(txn, name.parent) == name.parent) {
      Resurrect(txn, *last, name);
      // If those turn out to be lost, what has landed there stays.
      if (Inode* landed = RemovedAt(txn, name); landed != nullptr && landed->successor == inode.id)
        SetSuccessor(txn, *landed, last->id);
    } else {
      KeepAside(txn, *last, name);
    }
  }

  for (const Link& name : names) {
    const Dentry dentry = txn.GetDentry(name);
    Inode* under = RemovedAt(txn, name);
    if (under == nullptr || dentry.want != kNoFile) continue;
    if (!under->retained && (under->intent || dentry.mover != kNoFile)) continue;
    if (under->successor != inode.id || under->outdated) {
      if (under->is_file()) KeepAside(txn, *under, name);
    } else if (under->retained) {
      Resurrect(txn, *under, name);
    } else {
      reconciler_.Forgo(txn, *under, name);
    }
  }
}

bool Lifecycle::BeginLog(Txn& txn, Inode& inode) {
  const Link& name = inode.names.front();
  const Dentry dentry = txn.GetDentry(name);
  if (dentry.retained != kNoFile || dentry.mover != kNoFile) return false;
  // If it was renamed since it was emptied, it has left old contents under other names too.
  std::vector<Inode*> olds = ReplacedBy(txn, inode);
  Inode* under = RemovedAt(txn, name);
  std::erase_if(olds, [&](const Inode* old) { return old == under || IsSuperseded(txn, *old, inode); });
  if (under != nullptr) olds.insert(olds.begin(), under);
  const auto is_moving = [&](const Inode* old) {
    return old->retained || old->intent ||
           (old->in_backing() && txn.GetDentry(old->backing_links.front()).mover != kNoFile);
  };
  if (std::ranges::any_of(olds, is_moving)) return false;
  txn.Edit(inode).Note(FileEvent::kDeclaredWhole);
  inode.retained_version = kNoFile;
  for (Inode* old : olds) {
    if (!old->is_file() || !old->published()) continue;
    SetSuccessor(txn, *old, inode.id);
    old->previous = true;
    txn.SetRetained(*old, Reconciler::Beside(txn, name, Reconciler::kPreviousSuffix));
    backlog_.Changed(*old, backlog_.SinceOf(inode.id));
    backlog_.Poke(*old);
  }
  // They no longer wait for the log. If they seemed to, they would be sent to a hidden name to end the cycle.
  backlog_.Heartbeat(inode.id, true);
  return true;
}

void Lifecycle::EndLog(Txn& txn, Inode& inode) {
  for (Inode* old : ReplacedBy(txn, inode)) {
    if (!old->previous) continue;
    txn.SetRetained(*old, std::nullopt);
    backlog_.SetBarrier(old->id);
    backlog_.Poke(*old);
  }
}

bool Lifecycle::CanBeReplaced(Txn& txn, const Inode& inode) const {
  const Inode* parent = txn.Find(inode.backing_links.front().parent);
  if (parent == nullptr) return false;
  const bool inherits_group = (parent->attrs.mode & S_ISGID) != 0 && parent->attrs.gid == inode.attrs.gid;
  const bool keeps_group = IsUnmappedGroup(inode.attrs.gid) ? inherits_group : tree_.InGroup(inode.attrs.gid);
  // A link that we do not know of would keep the old contents.
  return inode.attrs.links <= std::min<size_t>(inode.names.size(), 1) && tree_.Owns(inode) && keeps_group &&
         tree_.MayChange(*parent);
}

Inode& Lifecycle::LeaveBackingLinks(Txn& txn, Inode& inode) {
  Inode& old = txn.Add();
  old.attrs = inode.attrs;
  old.attrs.links = 0;
  old.attrs.size = inode.validator.size;
  SetSuccessor(txn, old, inode.id);
  MoveBackingLinks(txn, inode, old);
  backlog_.Changed(old, backlog_.SinceOf(inode.id));
  return old;
}

void Lifecycle::Split(Txn& txn, Inode& inode) {
  if (!inode.rewritten) return;
  txn.Edit(inode).rewritten = false;
  if (Inode* retained = txn.Find(std::exchange(inode.predecessor, kNoFile))) {
    MoveBackingLinks(txn, inode, *retained);
    if (!retained->published()) OweAttributes(*retained, inode);
    if (!inode.xattrs_known) inode.xattr_source = retained->id;
    backlog_.Poke(*retained);
    return;
  }
  if (!inode.published()) return;
  if (inode.validator.size == 0 || !CanBeReplaced(txn, inode)) {
    inode.replacing = false;
    return;
  }
  Inode& old = LeaveBackingLinks(txn, inode);
  if (!inode.xattrs_known) inode.xattr_source = old.id;
  // It holds the inode's last whole contents, which a rename would otherwise hide.
  if (inode.retained_version == kNoFile && inode.progress == Progress::kWriting)
    inode.retained_version = old.id;
  inode.replacing = true;
  if (old.backing_links == inode.names) return;
  // No replacement will take it away, so it is a removal. Whoever waits for its backing link knew only of the
  // inode.
  backlog_.SetBarrier(old.id);
  backlog_.Poke(old);
}

Result<LayoutPtr> Lifecycle::LayoutOf(FileId id) {
  uint64_t landed_size = 0;
  {
    Txn txn(names_);
    landed_size = TRY(txn.Get(id))->validator.size;
  }
  return layouts_.FindOrAdd(id, landed_size);
}

void Lifecycle::Reap(FileId id) {
  const Result<LayoutPtr> layout = layouts_.Find(id);
  if (!layout) return;
  LayoutLock lock;
  if (*layout) lock = LayoutLock((*layout)->mutex);
  Txn txn(names_);
  Inode* inode = txn.Find(id);
  if (inode == nullptr || !Unneeded(*inode)) return;
  if (inode->changes != 0) txn.Edit(*inode).changes = 0;
  const bool erase = !inode->in_backing() && !inode->intent && inode->predecessor == kNoFile &&
                     inode->entries == 0 && inode->residents == 0;
  if (erase) {
    replaced_.erase({inode->successor, id});
    txn.Erase(*inode);
    backlog_.Forget(id);
  }
  if (!*layout) return;
  const bool large = (*layout)->segments.size() > 1;
  buffer_.DropAll(**layout);
  hierarchy_.Save(**layout, txn);
  layouts_.Forget(id);
  // So that the next file takes this one's warm buckets, and no more of the job's memory.
  if (large) LogIfFailed(names_.store().Commit());
}

}  // namespace tierfs::placement
