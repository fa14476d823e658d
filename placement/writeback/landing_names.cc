#include "placement/writeback/landing.h"

namespace tierfs::placement {
namespace {

using enum Intent::Kind;

// Whether the node would lose something if `place` went.
bool Needs(Txn& txn, const Node& node, const Link& place) {
  const auto spare = [&](const Link& other) { return other != place && txn.GetSlot(other).mover == kNoFile; };
  if (std::ranges::any_of(node.places, spare)) return false;
  if (!node.names.empty() || node.ghost || node.predecessor != kNoFile) return true;
  return node.is_file() && (node.opens > 0 || (!node.removed() && node.changes != 0));
}

bool Wanted(const Node& node, const Link& place) { return node.HasName(place) || node.ghost == place; }

}  // namespace

Result<Landing::Stop> Landing::Repeat(const std::function<Result<Stop>(Txn&, Node&)>& plan) {
  for (;;) {
    Intent intent;
    {
      Txn txn(engine_.names);
      Node* node = txn.Find(job_.file);
      if (node == nullptr) return Stop();
      if (node->rewritten || engine_.backlog.stopping()) return Error{EAGAIN};
      const Stop stop = TRY(plan(txn, *node));
      if (stop || !node->intent) return stop;
      intent = node->intent;
    }
    TRY(engine_.store.Sync());
    if (const Stop stop = TRY(Execute(intent))) return stop;
  }
}

Landing::Stop Landing::AwaitParent(Txn& txn, Node& node, FileId parent_id, bool staged) {
  Node* parent = txn.Find(parent_id);
  if (parent != nullptr && parent->placed()) {
    if (!engine_.bundles.IsOpen(txn, parent_id)) return std::nullopt;
    engine_.backlog.WaitOn(node.id, *parent, staged);
    return Blocked();
  }
  if (parent != nullptr && parent->removed() && parent->former && !node.ghost)
    engine_.reconciler.Revive(txn, *parent);
  if (parent == nullptr || (parent->names.empty() && !parent->ghost)) {
    // Only a ghost can have its name in a directory that is gone.
    EndGhost(txn, node);
    if (parent != nullptr) engine_.backlog.Poke(*parent);
    return Outcome{.kind = Outcome::Kind::kAgain};
  }
  engine_.backlog.WaitOn(node.id, *parent, staged);
  return Blocked();
}

Landing::Stop Landing::AwaitSlot(Txn& txn, const Node& node, const Link& link) {
  const Node* mover = txn.Find(txn.GetSlot(link).mover);
  if (mover == nullptr) return std::nullopt;
  engine_.backlog.WaitOn(node.id, *mover, false);
  return Blocked();
}

// A directory cannot move into itself, so the one that has left it must leave it in the backing directory
// too.
Landing::Stop Landing::AwaitAncestors(Txn& txn, const Node& node, FileId parent_id) {
  const Node* moved = nullptr;
  for (const Node* dir = txn.Find(parent_id); dir != nullptr && !dir->places.empty();) {
    if (dir == &node && moved != nullptr) {
      engine_.backlog.WaitOn(node.id, *moved, true);
      return Blocked();
    }
    if (dir->names != dir->places) moved = dir;
    dir = txn.Find(dir->places.front().parent);
  }
  return std::nullopt;
}

// Old contents stay until the new ones have their name, wherever that is.
Landing::Stop Landing::AwaitSuccessor(Txn& txn, const Node& node, const Node& old) {
  const Node* heir = old.ghost ? nullptr : txn.Find(old.successor);
  if (heir == nullptr || heir == &node || node.ghost || heir->names.empty() || heir->published())
    return std::nullopt;
  engine_.backlog.WaitOn(node.id, *heir, true);
  return Blocked();
}

// A directory or a special file. Regular files are made by LandFile.
Landing::Stop Landing::PlanCreation(Txn& txn, Node& node) {
  if (node.placed() || (node.names.empty() && !node.ghost)) return std::nullopt;
  const Link name = node.ghost ? *node.ghost : node.names.front();
  if (Stop stop = AwaitParent(txn, node, name.parent, false)) return stop;
  // Under a hidden name a directory can be filled without waiting for anything.
  const Slot slot = txn.GetSlot(name);
  const bool free =
      slot.have == kNoFile && slot.mover == kNoFile && (slot.ghost == kNoFile || slot.ghost == node.id);
  // Other nodes write their parts of a file by its place.
  const bool direct = node.is_dir() && free && !node.replacing &&
                      (engine_.hierarchy.far != nullptr || !engine_.bundles.Open(txn, node));
  txn.SetIntent(node, {.kind = kCreate, .to = direct ? name : txn.NewHiddenLink(name.parent)});
  return std::nullopt;
}

// Waits until the node may take `name` from whatever is there.
Landing::Stop Landing::AwaitTurn(Txn& txn, const Node& node, const Link& name) {
  Backlog& backlog = engine_.backlog;
  const Slot slot = txn.GetSlot(name);
  if (const Node* ghost = txn.Find(slot.ghost); ghost != nullptr && ghost != &node) {
    backlog.WaitOn(node.id, *ghost, true);
    return Blocked();
  }
  const Node* occupant = txn.Find(slot.have);
  if (occupant == nullptr) {
    // A renamed directory follows the files that were closed in it.
    return !node.is_dir() || !node.replacing || node.ghost || backlog.MayReplace(node.id, {node.id})
               ? Stop()
               : Blocked();
  }
  if (occupant->intent || Needs(txn, *occupant, name)) {
    backlog.WaitOn(node.id, *occupant, true, !occupant->intent);
    return Blocked();
  }
  if (Stop stop = AwaitSuccessor(txn, node, *occupant)) return stop;
  if (!(node.ghost ? backlog.MayReplace(node.id, {}) : backlog.MayReplace(node.id, {node.id, occupant->id})))
    return Blocked();
  if (!node.is_dir() && !occupant->is_dir()) return std::nullopt;
  backlog.AskToStepAside(node.id, *occupant);
  return Blocked();
}

Result<Landing::Stop> Landing::PlanArrival(Txn& txn, Node& node, const Link& name) {
  if (!Wanted(node, name) || node.HasPlace(name)) return Stop();
  if (!node.placed()) return Error{EAGAIN};
  if (node.ghost) {
    const Slot slot = txn.GetSlot(name);
    if (slot.have != kNoFile && slot.have == slot.want) {
      EndGhost(txn, node);
      return Stop();
    }
  }
  if (Stop stop = AwaitParent(txn, node, name.parent, true)) return stop;
  if (Stop stop = AwaitSlot(txn, node, name)) return stop;
  if (Stop stop = node.is_dir() ? AwaitAncestors(txn, node, name.parent) : Stop()) return stop;

  // A hidden place goes first, so that a link made for this name is the one that is used.
  const Link* source = node.UnnamedPlace(/*hidden=*/true);
  if (source == nullptr) source = node.UnnamedPlace(/*hidden=*/false);
  const bool moves = source != nullptr;
  const Link from = moves ? *source : node.places.front();
  if (Stop stop = AwaitSlot(txn, node, from)) return stop;
  if (!moves && txn.GetSlot(name).occupied()) {
    // Only a rename can replace.
    txn.SetIntent(node, {.kind = kLink, .from = from, .to = txn.NewHiddenLink(name.parent)});
    return Stop();
  }
  if (Stop stop = AwaitTurn(txn, node, name)) return stop;
  if (!node.published() && node.writers > 0) node.progress = Progress::kSynced;
  txn.SetIntent(node, {.kind = moves ? kMove : kLink, .from = from, .to = name});
  return Stop();
}

// A hidden name for a removed file that is still open. In the top directory it keeps no other from going.
Link Landing::Shelter(Txn& txn, const Link& place) const {
  const Node* parent = txn.Find(place.parent);
  const bool at_top =
      parent != nullptr && parent->stamp.device == 0 && engine_.tree.MayChange(*txn.Find(kRootId));
  return txn.NewHiddenLink(at_top ? kRootId : place.parent);
}

Landing::Stop Landing::PlanDeparture(Txn& txn, Node& node) {
  const Link* leaving = node.UnnamedPlace(/*hidden=*/false);
  if (leaving == nullptr) leaving = node.UnnamedPlace(/*hidden=*/true);
  if (leaving == nullptr) return std::nullopt;
  const Link place = *leaving;
  if (Stop stop = AwaitSlot(txn, node, place)) return stop;
  const bool needed = Needs(txn, node, place);
  if (needed && node.opens == 0) return Outcome{.kind = Outcome::Kind::kAgain};

  const Slot slot = txn.GetSlot(place);
  if (const Node* heir = txn.Find(slot.ghost != kNoFile || slot.scratch ? slot.ghost : slot.want)) {
    // It is replaced in one step, by the file that wants its name.
    if (needed) {
      txn.SetIntent(node, {.kind = kLink, .from = place, .to = Shelter(txn, place)});
      return std::nullopt;
    }
    engine_.backlog.WaitOn(node.id, *heir, false);
    return Blocked();
  }
  if (node.residents > 0) return Blocked();
  if (!place.hidden()) {
    if (Stop stop = AwaitSuccessor(txn, node, node)) return stop;
    if (!engine_.backlog.MayRemove(node.id)) return Blocked();
  }
  if (!needed) {
    txn.SetIntent(node, {.kind = kRemove, .from = place});
  } else if (const Link shelter = Shelter(txn, place); !place.hidden() || shelter.parent != place.parent) {
    txn.SetIntent(node, {.kind = kMove, .from = place, .to = shelter});
  }
  return std::nullopt;
}

void Landing::PlanStepAside(Txn& txn, Node& node) {
  for (const Link& place : node.places) {
    const Slot slot = txn.GetSlot(place);
    if (Wanted(node, place) || slot.mover != kNoFile || (slot.want == kNoFile && slot.ghost == kNoFile))
      continue;
    // It had its name, so it need not wait for a close to take the next one.
    if (node.is_file()) node.progress = Progress::kSynced;
    if (node.is_dir()) node.former = place;
    txn.SetIntent(node, {.kind = kMove, .from = place, .to = txn.NewHiddenLink(place.parent)});
    return;
  }
}

}  // namespace tierfs::placement
