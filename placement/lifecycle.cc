#include "placement/lifecycle.h"

#include <fmt/core.h>

#include "base/log.h"
#include "base/system/unmapped_ids.h"

namespace tierfs::placement {
namespace {

bool Unneeded(const Node& node) { return node.removed() && node.opens == 0 && !node.lingers && !node.ghost; }

// The removed file that the backing directory has at `link`, or is to get there next. Null if there is none.
Node* RemovedAt(Txn& txn, const Link& link) {
  const Slot slot = txn.GetSlot(link);
  Node* node = txn.Find(slot.ghost != kNoFile ? slot.ghost : slot.have);
  return node != nullptr && node->removed() ? node : nullptr;
}

// Where the backing directory has a removed file, or is to get it. Null if nowhere.
const Link* EntryOf(const Node& removed) {
  if (removed.ghost) return &*removed.ghost;
  return removed.places.empty() ? nullptr : &removed.places.front();
}

// The directory itself, or else the nearest one above it that has not been removed.
FileId LivingDirectory(Txn& txn, FileId id) {
  const Node* dir = txn.Find(id);
  while (dir != nullptr && dir->removed()) {
    const std::optional<Link> up = dir->places.empty() ? dir->ghost : dir->places.front();
    dir = up ? txn.Find(up->parent) : nullptr;
  }
  return dir == nullptr ? kRootId : dir->id;
}

void MovePlaces(Txn& txn, Node& from, Node& to) {
  for (const Link& place : std::vector(from.places)) {
    txn.RemovePlace(from, place);
    txn.AddPlace(to, place);
  }
  txn.Edit(to).stamp = from.stamp;
  to.stamped_links = from.stamped_links;
  if (from.stamp.inode != 0) txn.RetireInode(from.stamp);
  txn.Edit(from).stamp = {.device = from.stamp.device};
}

// The node's job may have made the ghost's hidden file after the ghost was made, and that file is bare.
void OweAttributes(Node& ghost, const Node& node) {
  if (!ghost.xattrs_known && node.xattrs_known) {
    ghost.xattrs.insert(node.xattrs.begin(), node.xattrs.end());
    ghost.xattrs_known = true;
    ghost.xattr_source = kNoFile;
  }
  if (!ghost.placed()) return;
  ghost.changes |= metad::kMode | metad::kOwner | metad::kXattrs;
  for (auto& [name, xattr] : ghost.xattrs) xattr.dirty = true;
}

}  // namespace

void Lifecycle::Change(Txn& txn, Node& node, unsigned changes) {
  txn.Edit(node).changes |= changes;
  backlog_.Changed(node);
}

void Lifecycle::SetSuccessor(Txn& txn, Node& old, FileId successor) {
  replaced_.erase({old.successor, old.id});
  txn.Edit(old).successor = successor;
  if (successor != kNoFile) replaced_.emplace(successor, old.id);
}

std::vector<Node*> Lifecycle::ReplacedBy(Txn& txn, const Node& node) {
  std::vector<Node*> olds;
  for (auto at = replaced_.lower_bound({node.id, kNoFile}); at != replaced_.end() && at->first == node.id;
       ++at) {
    if (Node* old = txn.Find(at->second); old != nullptr && old->removed()) olds.push_back(old);
  }
  return olds;
}

bool Lifecycle::IsSuperseded(Txn& txn, const Node& old, const Node& node) {
  const Node* last = txn.Find(node.fallback);
  return old.outdated && last != nullptr && !last->outdated && (last->ghost || last->published());
}

// What a log has replaced follows it out of a directory, which it would keep from being removed.
void Lifecycle::TakePreviousAlong(Txn& txn, const Node& log) {
  if (log.names.empty()) return;
  for (Node* old : ReplacedBy(txn, log)) {
    if (!old->previous || std::ranges::find(log.names, old->ghost->parent, &Link::parent) != log.names.end())
      continue;
    txn.SetGhost(*old, Reconciler::Beside(txn, log.names.front(), Reconciler::kPreviousSuffix));
    backlog_.Poke(*old);
  }
}

void Lifecycle::Deliver(Txn& txn, Node& node) {
  TakePreviousAlong(txn, node);
  if (node.removed() || node.scratch || !node.pending()) return;
  backlog_.Owe(node);
  if (node.replacing) backlog_.Hold(node.id);
  for (const Link& name : txn.ContestedNames(node)) {
    // With a ghost in between, the wait of what lies under it must end.
    if (const Node* under = RemovedAt(txn, name)) backlog_.Hold(under->id);
  }
}

void Lifecycle::Unname(Txn& txn, Node& node, const Link& link) {
  txn.RemoveName(node, link);
  node.attrs.links = node.is_dir() ? 0 : std::max(node.attrs.links, 1U) - 1;
  TakePreviousAlong(txn, node);
  if (node.removed()) {
    node.former.reset();
    Supersede(txn, node);
    const bool slot_free = txn.GetSlot(link).ghost == kNoFile;
    const bool whole = node.progress != Progress::kWriting && node.predecessor == kNoFile;
    // A directory that never landed can only be occupied by ghosts, and they need it.
    const bool houses_ghosts = node.is_dir() && !node.placed() && node.residents > 0;
    const bool stands_in = backlog_.MustOutlive(node.id, slot_free && whole);
    if (stands_in) backlog_.StandIn(node.id);
    if (stands_in || (slot_free && houses_ghosts)) txn.SetGhost(node, link);
  }
  if (node.placed() || node.intent || node.ghost) backlog_.Hold(node.id);
  backlog_.Changed(node);
}

Lifecycle::OldContents Lifecycle::Empty(Txn& txn, Node& node, Layout& layout) {
  if (node.scratch) {
    buffer_.Resize(layout, 0);
    txn.Edit(node).progress = Progress::kWriting;
    return {};
  }
  const bool whole = node.progress != Progress::kWriting;
  if (whole) {
    Supersede(txn, node);
    for (Node* left : ReplacedBy(txn, node)) {
      if (const Link* name = EntryOf(*left); name != nullptr && !node.HasName(*name))
        txn.Edit(*left).outdated = true;
    }
  }
  const bool has_slot = node.names.size() == 1 && txn.GetSlot(node.names.front()).ghost == kNoFile;
  const bool unlanded = (node.changes & metad::kData) != 0 || node.names != node.places;
  const bool keeps = whole && unlanded && has_slot && node.attrs.links == 1 && node.predecessor == kNoFile &&
                     layout.lost.empty() && (!node.published() || CanBeReplaced(txn, node));
  const bool displaces =
      node.published() || node.intent.kind == Intent::Kind::kMove ||
      std::ranges::any_of(node.names, [&](const Link& name) { return txn.GetSlot(name).occupied(); });
  OldContents old;
  if (keeps) {
    old = Haunt(txn, node, layout);
  } else {
    if (!node.ghost) backlog_.MustOutlive(node.id, false);
    for (const Link& name :
         node.progress == Progress::kSynced ? txn.ContestedNames(node) : std::vector<Link>()) {
      if (Node* older = RemovedAt(txn, name)) txn.Edit(*older).outdated = true;
    }
    buffer_.Resize(layout, 0);
  }
  txn.Edit(node).rewritten = true;
  node.replacing = node.replacing || displaces || node.predecessor != kNoFile;
  node.progress = Progress::kWriting;
  node.writing = {.since = Clock::now()};
  if (node.replacing) backlog_.Hold(node.id);
  return old;
}

// The old contents go to a ghost, which lands under the file's name before the new ones do.
Lifecycle::OldContents Lifecycle::Haunt(Txn& txn, Node& node, Layout& layout) {
  Node& ghost = txn.Add();
  ghost.attrs = node.attrs;
  ghost.attrs.links = 0;
  ghost.changes = node.changes | metad::kData;
  ghost.rewritten = node.rewritten;
  ghost.xattrs = node.xattrs;
  ghost.xattrs_known = node.xattrs_known;
  ghost.xattr_source = node.xattr_source;
  SetSuccessor(txn, ghost, node.id);
  ghost.progress = layout.synced_size ? Progress::kSynced : Progress::kClosed;
  txn.Edit(node).predecessor = node.fallback = ghost.id;
  txn.SetGhost(ghost, node.names.front());

  const LayoutPtr kept = layouts_.Add(ghost.id);
  // Nobody else knows of it yet, so this cannot fail, and it cannot upset the order of locks.
  LayoutLock lock(kept->mutex, std::try_to_lock);
  buffer_.Hand(layout, *kept);
  metad::Layouts::Save(*kept, txn.batch());
  backlog_.Transfer(node.id, ghost);
  backlog_.Hold(ghost.id);
  return {kept, std::move(lock)};
}

FileId Lifecycle::Supersede(Txn& txn, Node& node) {
  EndLog(txn, node);
  if (node.fallback == kNoFile) return kNoFile;
  Node* old = txn.Find(node.fallback);
  const bool owed = old != nullptr && old->ghost;
  if (owed && old->progress == Progress::kSynced && node.progress != Progress::kSynced && !node.removed())
    return kNoFile;
  txn.Edit(node).fallback = kNoFile;
  if (!owed) return kNoFile;
  if (backlog_.MustOutlive(old->id, true)) return kNoFile;
  txn.SetGhost(*old, std::nullopt);
  old->rewritten = false;
  if (node.predecessor == old->id) node.predecessor = kNoFile;
  if (node.xattr_source == old->id &&
      (old->xattrs_known || old->xattr_source != kNoFile || !old->published())) {
    for (const auto& [name, xattr] : old->xattrs)
      node.xattrs.try_emplace(name, metad::Xattr{xattr.value, true});
    node.xattrs_known = old->xattrs_known;
    node.xattr_source = old->xattr_source;
  }
  backlog_.Poke(*old);
  return old->id;
}

void Lifecycle::Resurrect(Txn& txn, Node& node, const Link& name) {
  // In a directory that was removed, nobody would see it, and that removal could never land.
  const Link home{LivingDirectory(txn, name.parent), name.name};
  const bool taken = home.parent != name.parent && !txn.GetSlot(home).vacant();
  txn.AddName(node, taken ? Reconciler::Beside(txn, home, Reconciler::kPreviousSuffix) : home);
  txn.SetGhost(node, std::nullopt);
  if (const Node* left = txn.Find(name.parent); left != nullptr && left->removed()) backlog_.Poke(*left);
  node.attrs.links = 1;
  SetSuccessor(txn, node, kNoFile);
  node.outdated = false;
  backlog_.Owe(node);
  backlog_.Poke(node);
}

void Lifecycle::KeepAside(Txn& txn, Node& removed, const Link& name) {
  Resurrect(txn, removed, Reconciler::Beside(txn, name, Reconciler::kPreviousSuffix));
  txn.AddNotice(
      {txn.PathOf(name), fmt::format("it had been removed or emptied for a file that was not finished; "
                                     "what it held before is kept as {}",
                                     txn.PathOf(removed))});
}

void Lifecycle::FallBack(Txn& txn, Node& node, std::span<const Link> names) {
  for (Node* old : ReplacedBy(txn, node)) {
    if (old->previous) Resurrect(txn, *old, Link(*old->ghost));
  }
  // The node may have been renamed since.
  Node* last = txn.Find(std::exchange(txn.Edit(node).fallback, kNoFile));
  if (last != nullptr && last->ghost && txn.GetSlot(*last->ghost).want == kNoFile) {
    const Link name = *last->ghost;
    if (LivingDirectory(txn, name.parent) == name.parent) {
      Resurrect(txn, *last, name);
    } else {
      KeepAside(txn, *last, name);
    }
  }

  for (const Link& name : names) {
    const Slot slot = txn.GetSlot(name);
    Node* under = RemovedAt(txn, name);
    if (under == nullptr || slot.want != kNoFile) continue;
    if (!under->ghost && (under->intent || slot.mover != kNoFile)) continue;
    if (under->successor != node.id || under->outdated) {
      if (under->is_file()) KeepAside(txn, *under, name);
    } else if (under->ghost) {
      Resurrect(txn, *under, name);
    } else {
      reconciler_.Forgo(txn, *under, name);
    }
  }
}

bool Lifecycle::BeginLog(Txn& txn, Node& node) {
  const Link& name = node.names.front();
  const Slot slot = txn.GetSlot(name);
  if (slot.ghost != kNoFile || slot.mover != kNoFile) return false;
  // If it was renamed since it was emptied, it has left old contents under other names too.
  std::vector<Node*> olds = ReplacedBy(txn, node);
  Node* under = RemovedAt(txn, name);
  std::erase_if(olds, [&](const Node* old) { return old == under || IsSuperseded(txn, *old, node); });
  if (under != nullptr) olds.insert(olds.begin(), under);
  const auto is_moving = [&](const Node* old) {
    return old->ghost || old->intent || (old->placed() && txn.GetSlot(old->places.front()).mover != kNoFile);
  };
  if (std::ranges::any_of(olds, is_moving)) return false;
  txn.Edit(node).progress = Progress::kSynced;
  node.fallback = kNoFile;
  for (Node* old : olds) {
    if (!old->is_file() || !old->published()) continue;
    SetSuccessor(txn, *old, node.id);
    old->previous = true;
    txn.SetGhost(*old, Reconciler::Beside(txn, name, Reconciler::kPreviousSuffix));
    backlog_.Changed(*old, backlog_.SinceOf(node.id));
    backlog_.Poke(*old);
  }
  // They no longer wait for the log. If they seemed to, they would be sent to a hidden name to end the cycle.
  backlog_.Heartbeat(node.id, true);
  return true;
}

void Lifecycle::EndLog(Txn& txn, Node& node) {
  for (Node* old : ReplacedBy(txn, node)) {
    if (!old->previous) continue;
    txn.SetGhost(*old, std::nullopt);
    backlog_.Hold(old->id);
    backlog_.Poke(*old);
  }
}

bool Lifecycle::CanBeReplaced(Txn& txn, const Node& node) const {
  const Node* parent = txn.Find(node.places.front().parent);
  if (parent == nullptr) return false;
  const bool inherits_group = (parent->attrs.mode & S_ISGID) != 0 && parent->attrs.gid == node.attrs.gid;
  const bool keeps_group = IsUnmappedGroup(node.attrs.gid) ? inherits_group : tree_.InGroup(node.attrs.gid);
  return node.attrs.links <= 1 && tree_.Owns(node) && keeps_group && tree_.MayChange(*parent);
}

Node& Lifecycle::LeavePlaces(Txn& txn, Node& node) {
  Node& old = txn.Add();
  old.attrs = node.attrs;
  old.attrs.links = 0;
  old.attrs.size = node.stamp.size;
  SetSuccessor(txn, old, node.id);
  MovePlaces(txn, node, old);
  backlog_.Changed(old, backlog_.SinceOf(node.id));
  return old;
}

void Lifecycle::Split(Txn& txn, Node& node) {
  if (!node.rewritten) return;
  txn.Edit(node).rewritten = false;
  if (Node* ghost = txn.Find(std::exchange(node.predecessor, kNoFile))) {
    MovePlaces(txn, node, *ghost);
    if (!ghost->published()) OweAttributes(*ghost, node);
    if (!node.xattrs_known) node.xattr_source = ghost->id;
    backlog_.Poke(*ghost);
    return;
  }
  if (!node.published()) return;
  if (node.stamp.size == 0 || !CanBeReplaced(txn, node)) {
    node.replacing = false;
    return;
  }
  Node& old = LeavePlaces(txn, node);
  if (!node.xattrs_known) node.xattr_source = old.id;
  // It holds the node's last whole contents, which a rename would otherwise hide.
  if (node.fallback == kNoFile && node.progress == Progress::kWriting) node.fallback = old.id;
  node.replacing = true;
  if (old.places == node.names) return;
  // No replacement will take it away, so it is a removal. Whoever waits for its place knew only of the node.
  backlog_.Hold(old.id);
  backlog_.Poke(old);
}

Result<LayoutPtr> Lifecycle::LayoutOf(FileId id) {
  uint64_t landed_size = 0;
  {
    Txn txn(names_);
    landed_size = TRY(txn.Get(id))->stamp.size;
  }
  return layouts_.FindOrAdd(id, landed_size);
}

void Lifecycle::Reap(FileId id) {
  const Result<LayoutPtr> layout = layouts_.Find(id);
  if (!layout) return;
  LayoutLock lock;
  if (*layout) lock = LayoutLock((*layout)->mutex);
  Txn txn(names_);
  Node* node = txn.Find(id);
  if (node == nullptr || !Unneeded(*node)) return;
  if (node->changes != 0) txn.Edit(*node).changes = 0;
  const bool erase = !node->placed() && !node->intent && node->predecessor == kNoFile && node->entries == 0 &&
                     node->residents == 0;
  if (erase) {
    replaced_.erase({node->successor, id});
    txn.Erase(*node);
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
