#include "placement/versions.h"

#include "base/system/unmapped_ids.h"
#include "placement/recovery/reconciler.h"

namespace tierfs::placement {
namespace {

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

// Contents that an fsync vouched for give way only to others of that kind, or to a removal.
bool Outlasts(const Inode& version, const Inode& inode) {
  return version.progress() == Progress::kSynced && inode.progress() != Progress::kSynced && !inode.removed();
}

}  // namespace

Inode* RemovedAt(Txn& txn, const Link& link) {
  const Dentry dentry = txn.GetDentry(link);
  Inode* inode = txn.Find(dentry.retained != kNoFile ? dentry.retained : dentry.have);
  return inode != nullptr && inode->removed() ? inode : nullptr;
}

const Link* EntryOf(const Inode& removed) {
  if (removed.has_role()) return &removed.home;
  return removed.backing_links.empty() ? nullptr : &removed.backing_links.front();
}

void Versions::SetSuccessor(Txn& txn, Inode& old, FileId successor) {
  replaced_.erase({old.successor, old.id});
  txn.Edit(old).successor = successor;
  if (successor != kNoFile) replaced_.emplace(successor, old.id);
}

void Versions::Resume(Txn& txn, Inode& inode) {
  if (inode.successor != kNoFile) SetSuccessor(txn, inode, inode.successor);
  if (inode.stands_by()) standbys_.emplace(inode.home, inode.id);
}

std::vector<Inode*> Versions::ReplacedBy(Txn& txn, const Inode& inode) {
  std::vector<Inode*> olds;
  for (auto at = replaced_.lower_bound({inode.id, kNoFile}); at != replaced_.end() && at->first == inode.id;
       ++at) {
    if (Inode* old = txn.Find(at->second); old != nullptr && old->removed()) olds.push_back(old);
  }
  return olds;
}

bool Versions::IsSuperseded(Txn& txn, const Inode& old, const Inode& inode) {
  const Inode* last = txn.Find(inode.retained_version);
  return old.state.outdated && last != nullptr && !last->state.outdated &&
         (last->retained() || last->published());
}

FileId Versions::NextAt(Txn& txn, const Link& link) const {
  if (const FileId retained = txn.GetDentry(link).retained; retained != kNoFile || standbys_.empty())
    return retained;
  const auto first = standbys_.lower_bound({link, kNoFile});
  return first != standbys_.end() && first->first == link ? first->second : kNoFile;
}

void Versions::TakePreviousAlong(Txn& txn, const Inode& log) {
  if (log.names.empty()) return;
  for (Inode* old : ReplacedBy(txn, log)) {
    if (!old->previous() || std::ranges::find(log.names, old->home.parent, &Link::parent) != log.names.end())
      continue;
    txn.SetRole(*old, FileEvent::kRetained,
                Reconciler::Beside(txn, log.names.front(), Reconciler::kPreviousSuffix));
    backlog_.Poke(*old);
  }
}

Versions::OldContents Versions::Empty(Txn& txn, Inode& inode, Layout& layout) {
  if (inode.scratch) {
    buffer_.Resize(layout, 0);
    txn.Edit(inode).Note(FileEvent::kBegun);
    return {};
  }
  const bool whole = inode.progress() != Progress::kWriting;
  if (whole) {
    Supersede(txn, inode);
    for (Inode* left : ReplacedBy(txn, inode)) {
      if (const Link* name = EntryOf(*left); name != nullptr && !inode.HasName(*name))
        txn.Edit(*left).Note(FileEvent::kOutdated);
    }
  }

  const bool unlanded = (inode.changes & metad::kData) != 0 || inode.names != inode.backing_links;
  const bool keeps = whole && unlanded && inode.names.size() == 1 && inode.attrs.links == 1 &&
                     layout.lost.empty() && (!inode.published() || CanBeReplaced(txn, inode));
  const bool displaces =
      inode.published() || inode.intent.kind == Intent::Kind::kMove ||
      std::ranges::any_of(inode.names, [&](const Link& name) { return txn.GetDentry(name).occupied(); });
  OldContents old;
  if (keeps) {
    old = Retain(txn, inode, layout);
  } else {
    if (!inode.retained()) backlog_.MustOutlive(inode.id, false);
    for (const Link& name :
         inode.progress() == Progress::kSynced ? txn.ContestedNames(inode) : std::vector<Link>()) {
      if (Inode* older = RemovedAt(txn, name)) txn.Edit(*older).Note(FileEvent::kOutdated);
    }
    buffer_.Resize(layout, 0);
  }
  txn.Edit(inode).Note(FileEvent::kEmptied);
  if (displaces || keeps || inode.predecessor != kNoFile) inode.Note(FileEvent::kDisplacing);
  inode.Note(FileEvent::kBegun);
  inode.writing = {.since = Clock::Now()};
  if (inode.replacing()) backlog_.SetBarrier(inode.id);
  return old;
}

// The old contents go to a version of their own, which lands under the file's name before the new ones do.
Versions::OldContents Versions::Retain(Txn& txn, Inode& inode, Layout& layout) {
  const Link& name = inode.names.front();
  Inode& version = txn.Add();
  version.attrs = inode.attrs;
  version.attrs.links = 0;
  version.changes = inode.changes | metad::kData;
  version.xattrs = inode.xattrs;
  version.xattrs_known = inode.xattrs_known;
  version.xattr_source = inode.xattr_source;
  if (inode.rewritten()) version.Note(FileEvent::kEmptied);
  if (layout.synced_size) version.Note(FileEvent::kDeclaredWhole);
  SetSuccessor(txn, version, inode.id);

  const LayoutPtr kept = layouts_.Add(version.id);
  // Nobody else knows of it yet, so this cannot fail, and it cannot upset the order of locks.
  LayoutLock lock(kept->mutex, std::try_to_lock);
  buffer_.Hand(layout, *kept);
  metad::Layouts::Save(*kept, txn.batch());

  const bool is_first = inode.predecessor == kNoFile;
  if (is_first) txn.Edit(inode).predecessor = version.id;
  // Only the first gets the backing links, and the xattrs that are there.
  if (!is_first && !inode.xattrs_known) version.xattr_source = inode.id;
  if (is_first && NextAt(txn, name) == kNoFile) {
    inode.retained_version = version.id;
    txn.SetRole(version, FileEvent::kRetained, name);
    backlog_.Transfer(inode.id, version);
    backlog_.SetBarrier(version.id);
  } else {
    txn.SetRole(version, FileEvent::kStoodBy, name);
    standbys_.emplace(name, version.id);
    backlog_.Changed(version, backlog_.SinceOf(inode.id));
    backlog_.MustOutlive(inode.id, false);
  }
  return {kept, std::move(lock)};
}

void Versions::Promote(Txn& txn, Inode& standby) {
  standbys_.erase({standby.home, standby.id});
  txn.SetRole(standby, FileEvent::kRetained, standby.home);
  if (Inode* heir = txn.Find(standby.successor)) txn.Edit(*heir).retained_version = standby.id;
  backlog_.Declare(standby);
  backlog_.SetBarrier(standby.id);
}

FileId Versions::Supersede(Txn& txn, Inode& inode) {
  EndLog(txn, inode);
  for (Inode* old : ReplacedBy(txn, inode)) {
    if (!old->stands_by() || Outlasts(*old, inode)) continue;
    Drop(txn, *old, inode);
    backlog_.Heartbeat(old->id, true);
  }
  if (inode.retained_version == kNoFile) return kNoFile;
  Inode* old = txn.Find(inode.retained_version);
  const bool owed = old != nullptr && old->retained();
  if (owed && Outlasts(*old, inode)) return kNoFile;
  txn.Edit(inode).retained_version = kNoFile;
  if (!owed || backlog_.MustOutlive(old->id, true)) return kNoFile;
  Drop(txn, *old, inode);
  return old->id;
}

void Versions::Drop(Txn& txn, Inode& version, Inode& inode) {
  EndRole(txn, version);
  if (version.opens == 0 && version.predecessor == kNoFile) version.Note(FileEvent::kSplit);
  if (txn.Edit(inode).predecessor == version.id) inode.predecessor = kNoFile;
  if (inode.xattr_source == version.id &&
      (version.xattrs_known || version.xattr_source != kNoFile || !version.published())) {
    for (const auto& [name, xattr] : version.xattrs)
      inode.xattrs.try_emplace(name, metad::Xattr{xattr.value, true});
    inode.xattrs_known = version.xattrs_known;
    inode.xattr_source = version.xattr_source;
  }
  backlog_.Poke(version);
}

void Versions::EndRole(Txn& txn, Inode& version) {
  if (version.stands_by()) standbys_.erase({version.home, version.id});
  txn.SetRole(version, FileEvent::kLetGo);
  if (version.published() || version.successor == kNoFile) return;
  for (Inode* old : ReplacedBy(txn, version)) {
    // That one still waits to be given the version's backing links.
    if (old->id != version.predecessor) SetSuccessor(txn, *old, version.successor);
  }
}

void Versions::Resurrect(Txn& txn, Inode& version, const Link& name) {
  txn.AddName(version, name);
  SetSuccessor(txn, version, kNoFile);
  EndRole(txn, version);
  version.attrs.links = 1;
  version.Note(FileEvent::kResurrected);
  backlog_.Declare(version);
  backlog_.Poke(version);
}

bool Versions::BeginLog(Txn& txn, Inode& inode) {
  const Link& name = inode.names.front();
  if (NextAt(txn, name) != kNoFile || txn.GetDentry(name).mover != kNoFile) return false;
  // If it was renamed since it was emptied, it has left old contents under other names too.
  std::vector<Inode*> olds = ReplacedBy(txn, inode);
  Inode* under = RemovedAt(txn, name);
  std::erase_if(olds, [&](const Inode* old) { return old == under || IsSuperseded(txn, *old, inode); });
  if (under != nullptr) olds.insert(olds.begin(), under);
  const auto is_moving = [&](const Inode* old) {
    return old->has_role() || old->intent ||
           (old->in_backing() && txn.GetDentry(old->backing_links.front()).mover != kNoFile);
  };
  if (std::ranges::any_of(olds, is_moving)) return false;
  txn.Edit(inode).Note(FileEvent::kDeclaredWhole);
  inode.retained_version = kNoFile;
  for (Inode* old : olds) {
    if (!old->is_file() || !old->published()) continue;
    SetSuccessor(txn, *old, inode.id);
    txn.SetRole(*old, FileEvent::kSetBesideLog, Reconciler::Beside(txn, name, Reconciler::kPreviousSuffix));
    backlog_.Changed(*old, backlog_.SinceOf(inode.id));
    backlog_.Poke(*old);
  }
  // They no longer wait for the log. If they seemed to, they would be sent to a hidden name to end the cycle.
  backlog_.Heartbeat(inode.id, true);
  return true;
}

void Versions::EndLog(Txn& txn, Inode& inode) {
  for (Inode* old : ReplacedBy(txn, inode)) {
    if (!old->previous()) continue;
    txn.SetRole(*old, FileEvent::kLetGo);
    backlog_.SetBarrier(old->id);
    backlog_.Poke(*old);
  }
}

bool Versions::CanBeReplaced(Txn& txn, const Inode& inode) const {
  const Inode* parent = txn.Find(inode.backing_links.front().parent);
  if (parent == nullptr) return false;
  const bool inherits_group = (parent->attrs.mode & S_ISGID) != 0 && parent->attrs.gid == inode.attrs.gid;
  const bool keeps_group = IsUnmappedGroup(inode.attrs.gid) ? inherits_group : tree_.InGroup(inode.attrs.gid);
  // A link that we do not know of would keep the old contents.
  return inode.attrs.links <= std::min<size_t>(inode.names.size(), 1) && tree_.Owns(inode) && keeps_group &&
         tree_.MayChange(*parent);
}

Inode& Versions::LeaveBackingLinks(Txn& txn, Inode& inode) {
  Inode& old = txn.Add();
  old.attrs = inode.attrs;
  old.attrs.links = 0;
  old.attrs.size = inode.validator.size;
  SetSuccessor(txn, old, inode.id);
  MoveBackingLinks(txn, inode, old);
  backlog_.Changed(old, backlog_.SinceOf(inode.id));
  return old;
}

void Versions::Split(Txn& txn, Inode& inode) {
  if (!inode.rewritten()) return;
  txn.Edit(inode).Note(FileEvent::kSplit);
  if (Inode* retained = txn.Find(std::exchange(inode.predecessor, kNoFile))) {
    MoveBackingLinks(txn, inode, *retained);
    if (!retained->published()) OweAttributes(*retained, inode);
    if (!inode.xattrs_known) inode.xattr_source = retained->id;
    backlog_.Poke(*retained);
    return;
  }
  if (!inode.published()) return;
  if (inode.validator.size == 0 || !CanBeReplaced(txn, inode)) {
    inode.Note(FileEvent::kDisplacingNothing);
    return;
  }
  Inode& old = LeaveBackingLinks(txn, inode);
  if (!inode.xattrs_known) inode.xattr_source = old.id;
  // It holds the inode's last whole contents, which a rename would otherwise hide.
  if (inode.retained_version == kNoFile && inode.progress() == Progress::kWriting)
    inode.retained_version = old.id;
  inode.Note(FileEvent::kDisplacing);
  if (old.backing_links == inode.names) return;
  // No replacement will take it away, so it is a removal. Whoever waits for its backing link knew only of the
  // inode.
  backlog_.SetBarrier(old.id);
  backlog_.Poke(old);
}

}  // namespace tierfs::placement
