#include "placement/writeback/name_plans.h"

namespace tierfs::placement {
namespace {

using enum Intent::Kind;

// Whether the inode would lose something if `backing_link` went.
bool Needs(Txn& txn, const Inode& inode, const Link& backing_link) {
  const auto spare = [&](const Link& other) {
    return other != backing_link && txn.GetDentry(other).mover == kNoFile;
  };
  if (std::ranges::any_of(inode.backing_links, spare)) return false;
  if (!inode.names.empty() || inode.has_role() || inode.predecessor != kNoFile) return true;
  return inode.is_file() && (inode.opens > 0 || (!inode.removed() && inode.changes != 0));
}

bool Wanted(const Inode& inode, const Link& backing_link) {
  return inode.HasName(backing_link) || inode.IsRetainedAt(backing_link);
}

}  // namespace

Stop NamePlans::AwaitParent(Txn& txn, Inode& inode, FileId parent_id, bool staged) {
  Inode* parent = txn.Find(parent_id);
  if (parent != nullptr && parent->in_backing()) {
    if (!bundles_.IsOpen(txn, parent_id)) return std::nullopt;
    backlog_.WaitOn(inode.id, *parent, staged);
    return Blocked();
  }
  if (parent != nullptr && parent->removed() && parent->former && !inode.has_role())
    reconciler_.Revive(txn, *parent);
  if (parent == nullptr || (parent->names.empty() && !parent->retained())) {
    // Only a retained version can have its name in a directory that is gone.
    EndRole(txn, inode);
    if (parent != nullptr) backlog_.Poke(*parent);
    return Outcome{.kind = Outcome::Kind::kAgain};
  }
  backlog_.WaitOn(inode.id, *parent, staged);
  return Blocked();
}

Stop NamePlans::AwaitEntry(Txn& txn, const Inode& inode, const Link& link) {
  const Inode* mover = txn.Find(txn.GetDentry(link).mover);
  if (mover == nullptr) return std::nullopt;
  backlog_.WaitOn(inode.id, *mover, false);
  return Blocked();
}

// A directory cannot move into itself, so the one that has left it must leave it in the backing directory
// too.
Stop NamePlans::AwaitAncestors(Txn& txn, const Inode& inode, FileId parent_id) {
  const Inode* moved = nullptr;
  for (const Inode* dir = txn.Find(parent_id); dir != nullptr && !dir->backing_links.empty();) {
    if (dir == &inode && moved != nullptr) {
      backlog_.WaitOn(inode.id, *moved, true);
      return Blocked();
    }
    // A removed one stays until those in it have left.
    if (dir->names != dir->backing_links && (moved == nullptr || !dir->removed())) moved = dir;
    dir = txn.Find(dir->backing_links.front().parent);
  }
  return std::nullopt;
}

// Old contents stay until the new ones have their name, wherever that is.
Stop NamePlans::AwaitSuccessor(Txn& txn, const Inode& inode, const Inode& old) {
  const Inode* heir = old.retained() ? nullptr : txn.Find(old.successor);
  if (heir == nullptr || heir == &inode || heir->names.empty() || heir->published() || overtakes_)
    return std::nullopt;
  // A retained version goes before the later contents of its own file, and of its home. Nor does it wait for
  // an open file, which may be a log that waits for it.
  if (inode.retained() && (heir->id == inode.successor || heir->HasName(inode.home) || heir->writers > 0))
    return std::nullopt;
  backlog_.WaitOn(inode.id, *heir, true, Escape::kFileOvertakes);
  return Blocked();
}

// A directory or a special file. Regular files are made by DataLanding.
Stop NamePlans::PlanCreation(Txn& txn, Inode& inode) {
  if (inode.in_backing() || (inode.names.empty() && !inode.retained())) return std::nullopt;
  const Link name = inode.retained() ? inode.home : inode.names.front();
  if (Stop stop = AwaitParent(txn, inode, name.parent, false)) return stop;
  // Under a hidden name a directory can be filled without waiting for anything.
  const Dentry dentry = txn.GetDentry(name);
  const bool free = dentry.have == kNoFile && dentry.mover == kNoFile &&
                    (dentry.retained == kNoFile || dentry.retained == inode.id);

  const bool direct = inode.is_dir() && free && !inode.replacing() && !bundles_.Open(txn, inode);
  txn.SetIntent(inode, {.kind = kCreate, .to = direct ? name : txn.NewHiddenLink(name.parent)});
  return std::nullopt;
}

Stop NamePlans::AwaitOlderVersions(Txn& txn, const Inode& inode, const Link& name) {
  const Inode* next = txn.Find(versions_.NextAt(txn, name));
  if (next == nullptr || next == &inode) return std::nullopt;
  backlog_.WaitOn(inode.id, *next, true);
  return Blocked();
}

Outcome NamePlans::PlanPromotion(Txn& txn, Inode& standby) {
  if (!standby.stands_by()) return {.kind = Outcome::Kind::kAgain};
  if (const Stop stop = AwaitOlderVersions(txn, standby, standby.home)) return *stop;
  versions_.Promote(txn, standby);
  return {.kind = Outcome::Kind::kAgain};
}

// Waits until the inode may take `name` from whatever is there.
Stop NamePlans::AwaitTurn(Txn& txn, const Inode& inode, const Link& name) {
  if (Stop stop = AwaitOlderVersions(txn, inode, name)) return stop;
  const Inode* occupant = txn.Find(txn.GetDentry(name).have);
  if (occupant == nullptr) {
    // A renamed directory follows the files that were closed in it.
    return !inode.is_dir() || !inode.replacing() || inode.retained() ||
                   backlog_.MayReplace(inode.id, {inode.id})
               ? Stop()
               : Blocked();
  }
  if (occupant->intent || Needs(txn, *occupant, name)) {
    backlog_.WaitOn(inode.id, *occupant, true, occupant->intent ? Escape::kNone : Escape::kOtherStepsAside);
    return Blocked();
  }
  if (Stop stop = AwaitSuccessor(txn, inode, *occupant)) return stop;
  if (!(inode.retained() ? backlog_.MayReplace(inode.id, {})
                         : backlog_.MayReplace(inode.id, {inode.id, occupant->id})))
    return Blocked();
  if (!inode.is_dir() && !occupant->is_dir()) return std::nullopt;
  backlog_.AskToStepAside(inode.id, *occupant);
  return Blocked();
}

Result<Stop> NamePlans::PlanArrival(Txn& txn, Inode& inode, const Link& name) {
  if (!Wanted(inode, name) || inode.HasBackingLink(name)) return Stop();
  if (!inode.in_backing()) return Error{EAGAIN};
  if (inode.retained()) {
    const Dentry dentry = txn.GetDentry(name);
    if (dentry.have != kNoFile && dentry.have == dentry.want) {
      EndRole(txn, inode);
      return Stop();
    }
  }
  if (Stop stop = AwaitParent(txn, inode, name.parent, true)) return stop;
  if (Stop stop = AwaitEntry(txn, inode, name)) return stop;
  if (Stop stop = inode.is_dir() ? AwaitAncestors(txn, inode, name.parent) : Stop()) return stop;

  // A hidden backing link goes first, so that a link made for this name is the one that is used.
  const Link* source = inode.UnnamedBackingLink(/*hidden=*/true);
  if (source == nullptr) source = inode.UnnamedBackingLink(/*hidden=*/false);
  const bool moves = source != nullptr;
  const Link from = moves ? *source : inode.backing_links.front();
  if (Stop stop = AwaitEntry(txn, inode, from)) return stop;
  if (!moves && txn.GetDentry(name).occupied()) {
    // Only a rename can replace.
    txn.SetIntent(inode, {.kind = kLink, .from = from, .to = txn.NewHiddenLink(name.parent)});
    return Stop();
  }
  if (Stop stop = AwaitTurn(txn, inode, name)) return stop;
  if (!inode.published() && inode.writers > 0) inode.Note(FileEvent::kDeclaredWhole);
  txn.SetIntent(inode, {.kind = moves ? kMove : kLink, .from = from, .to = name});
  return Stop();
}

// A hidden name for a removed file that is still open. In the top directory it keeps no other from going.
Link NamePlans::Shelter(Txn& txn, const Link& backing_link) const {
  const Inode* parent = txn.Find(backing_link.parent);
  const bool at_top =
      parent != nullptr && parent->validator.device == 0 && tree_.MayChange(*txn.Find(kRootId));
  return txn.NewHiddenLink(at_top ? kRootId : backing_link.parent);
}

Stop NamePlans::PlanDeparture(Txn& txn, Inode& inode) {
  const Link* leaving = inode.UnnamedBackingLink(/*hidden=*/false);
  if (leaving == nullptr) leaving = inode.UnnamedBackingLink(/*hidden=*/true);
  if (leaving == nullptr) return std::nullopt;
  const Link backing_link = *leaving;
  if (Stop stop = AwaitEntry(txn, inode, backing_link)) return stop;
  const bool needed = Needs(txn, inode, backing_link);
  if (needed && inode.opens == 0) return Outcome{.kind = Outcome::Kind::kAgain};

  const Dentry dentry = txn.GetDentry(backing_link);
  if (const Inode* heir =
          txn.Find(dentry.retained != kNoFile || dentry.scratch ? dentry.retained : dentry.want)) {
    // It is replaced in one step, by the file that wants its name.
    if (needed) {
      txn.SetIntent(inode, {.kind = kLink, .from = backing_link, .to = Shelter(txn, backing_link)});
      return std::nullopt;
    }
    backlog_.WaitOn(inode.id, *heir, false);
    return Blocked();
  }
  if (inode.residents > 0) return Blocked();
  if (!backing_link.hidden()) {
    if (Stop stop = AwaitSuccessor(txn, inode, inode)) return stop;
    if (!backlog_.MayRemove(inode.id)) return Blocked();
  }
  if (!needed) {
    txn.SetIntent(inode, {.kind = kRemove, .from = backing_link});
  } else if (const Link shelter = Shelter(txn, backing_link);
             !backing_link.hidden() || shelter.parent != backing_link.parent) {
    txn.SetIntent(inode, {.kind = kMove, .from = backing_link, .to = shelter});
  }
  return std::nullopt;
}

void NamePlans::PlanStepAside(Txn& txn, Inode& inode) {
  for (const Link& backing_link : inode.backing_links) {
    const Dentry dentry = txn.GetDentry(backing_link);
    if (Wanted(inode, backing_link) || dentry.mover != kNoFile ||
        (dentry.want == kNoFile && dentry.retained == kNoFile))
      continue;
    // It had its name, so it need not wait for a close to take the next one.
    if (inode.is_file()) inode.Note(FileEvent::kDeclaredWhole);
    if (inode.is_dir()) inode.former = backing_link;
    txn.SetIntent(inode, {.kind = kMove, .from = backing_link, .to = txn.NewHiddenLink(backing_link.parent)});
    return;
  }
}

// Whoever wants its name has waited for this.
void NamePlans::EndRole(Txn& txn, Inode& inode) {
  const Inode* parent = inode.has_role() ? txn.Find(inode.home.parent) : nullptr;
  versions_.EndRole(txn, inode);
  backlog_.Heartbeat(inode.id, true);
  if (parent != nullptr && parent->removed() && parent->residents == 0) backlog_.Poke(*parent);
}

}  // namespace tierfs::placement
