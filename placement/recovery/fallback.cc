#include "placement/recovery/fallback.h"

#include <fmt/core.h>

#include <ranges>

namespace tierfs::placement {
namespace {

constexpr std::string_view kUnfinishedSuffix = ".tierfs-unfinished";

// The directory itself, or else the nearest one above it that has not been removed.
FileId LivingDirectory(Txn& txn, FileId id) {
  const Inode* dir = txn.Find(id);
  while (dir != nullptr && dir->removed()) {
    const Link* up = dir->in_backing() ? &dir->backing_links.front() : EntryOf(*dir);
    dir = up != nullptr ? txn.Find(up->parent) : nullptr;
  }
  return dir == nullptr ? kRootId : dir->id;
}

}  // namespace

void Fallback::Resurrect(Txn& txn, Inode& inode, const Link& name) {
  const FileId directory = name.parent;
  // In a directory that was removed, nobody would see it, and that removal could never land.
  const Link home{LivingDirectory(txn, directory), name.name};
  const bool taken = home.parent != directory && !txn.GetDentry(home).vacant();
  versions_.Resurrect(txn, inode, taken ? Reconciler::Beside(txn, home, Reconciler::kPreviousSuffix) : home);
  if (const Inode* left = txn.Find(directory); left != nullptr && left->removed()) backlog_.Poke(*left);
}

void Fallback::KeepAside(Txn& txn, Inode& removed, const Link& name) {
  Resurrect(txn, removed, Reconciler::Beside(txn, name, Reconciler::kPreviousSuffix));
  txn.AddNotice(
      {txn.PathOf(name), fmt::format("it had been removed or emptied for a file that was not finished; "
                                     "what it held before is kept as {}",
                                     txn.PathOf(removed))});
}

// The latest of the inode's versions that have not landed. It takes over the inode's claim on an older one.
Inode* Fallback::TakeLastVersion(Txn& txn, Inode& inode) {
  Inode* retained = txn.Find(std::exchange(txn.Edit(inode).retained_version, kNoFile));
  const std::vector<Inode*> olds = versions_.ReplacedBy(txn, inode);
  for (Inode* old : std::views::reverse(olds)) {
    if (old == retained && old->retained()) break;
    if (!old->stands_by() || txn.GetDentry(old->home).want != kNoFile) continue;
    txn.Edit(*old).retained_version = retained != nullptr ? retained->id : kNoFile;
    return old;
  }
  return retained != nullptr && retained->retained() ? retained : nullptr;
}

void Fallback::FallBack(Txn& txn, Inode& inode, std::span<const Link> names) {
  for (Inode* old : versions_.ReplacedBy(txn, inode)) {
    if (old->previous()) Resurrect(txn, *old, old->home);
  }
  // The inode may have been renamed since.
  Inode* last = TakeLastVersion(txn, inode);
  if (last != nullptr && txn.GetDentry(last->home).want == kNoFile) {
    const Link name = last->home;
    if (LivingDirectory(txn, name.parent) == name.parent) {
      Resurrect(txn, *last, name);
      // If those turn out to be lost, the older ones are what is left.
      for (Inode* old : versions_.ReplacedBy(txn, inode)) {
        if (const Link* entry = EntryOf(*old); entry != nullptr && *entry == name)
          versions_.SetSuccessor(txn, *old, last->id);
      }
    } else {
      KeepAside(txn, *last, name);
    }
  }

  for (const Link& name : names) {
    const Dentry dentry = txn.GetDentry(name);
    Inode* under = RemovedAt(txn, name);
    if (under == nullptr || dentry.want != kNoFile) continue;
    if (!under->retained() && (under->intent || dentry.mover != kNoFile)) continue;
    if (under->successor != inode.id || under->state.outdated) {
      if (under->is_file()) KeepAside(txn, *under, name);
    } else if (under->retained()) {
      Resurrect(txn, *under, name);
    } else {
      reconciler_.Forgo(txn, *under, name);
    }
  }
}

void Fallback::KeepPrevious(Txn& txn, Inode& inode) {
  Resurrect(txn, inode, inode.home);
  txn.AddNotice(
      {txn.PathOf(inode), "it holds what a log replaced, which was still open when the daemon died"});
}

// What the unfinished inode was to replace under names that it has since given up. They stay given up.
void Fallback::KeepLeftBehind(Txn& txn, const Inode& inode, bool has_lost_version) {
  // A retained version is later than the file that lies under it, and only the latest of each name is kept.
  std::vector<Inode*> olds = versions_.ReplacedBy(txn, inode);
  std::vector<Inode*> needless;
  if (!has_lost_version) {
    std::ranges::copy_if(olds, std::back_inserter(needless), [&](const Inode* old) {
      return !old->stands_by() && Versions::IsSuperseded(txn, *old, inode);
    });
  }
  std::ranges::stable_partition(olds, &Inode::retained);
  // A standby is later still, but its bytes may be lost, so it does not take the others' place.
  std::ranges::stable_partition(olds, &Inode::stands_by);
  std::vector<Link> settled = inode.names;
  for (Inode* old : olds) {
    if (!old->is_file() || (!old->has_role() && (old->backing_links.empty() || old->intent))) continue;
    const Link name = *EntryOf(*old);
    if (name.hidden() || std::ranges::count(settled, name) != 0) continue;
    if (!old->has_role() && txn.GetDentry(name).mover != kNoFile) continue;
    if (!old->stands_by()) settled.push_back(name);
    if (std::ranges::count(needless, old) != 0) continue;
    Resurrect(txn, *old, Reconciler::Beside(txn, name, Reconciler::kPreviousSuffix));
    txn.AddNotice({txn.PathOf(name), fmt::format("the file that was to replace it was renamed, and never "
                                                 "finished; what it held before is kept as {}",
                                                 txn.PathOf(*old))});
  }
}

void Fallback::SetAsideUnfinished(Txn& txn, Inode& inode, bool has_lost_version) {
  // A creation is begun anew, so it has no backing link that the split could miss.
  if (!inode.intent || inode.intent.kind == Intent::Kind::kCreate) versions_.Split(txn, inode);
  txn.Edit(inode).Note(FileEvent::kLastWriterGone);
  if (inode.published() || inode.intent.kind == Intent::Kind::kMove) return;
  KeepLeftBehind(txn, inode, has_lost_version);
  const std::vector<Link> names = inode.names;
  for (const Link& name : names) {
    txn.RemoveName(inode, name);
    if (inode.attrs.size == 0) {
      --inode.attrs.links;
    } else {
      const Link aside = Reconciler::Beside(txn, name, kUnfinishedSuffix);
      txn.AddName(inode, aside);
      txn.AddNotice({txn.PathOf(name), fmt::format("it was still open when the daemon died; what had been "
                                                   "written is kept as {}",
                                                   txn.PathOf(aside))});
    }
  }
  FallBack(txn, inode, names);
  inode.Note(FileEvent::kDisplacingNothing);
}

Result<> Fallback::DiscardLost(FileId id) {
  {
    Txn txn(names_);
    Inode* inode = txn.Find(id);
    if (inode == nullptr) return {};
    if (inode->intent) return Error{EAGAIN};
    txn.AddNotice({txn.PathOf(*inode), "its buffered data was damaged or missing, and has been discarded"});
    const std::vector<Link> names = inode->names;
    for (const Link& name : names) txn.RemoveName(*inode, name);
    for (const Link& backing_link : std::vector(inode->backing_links)) {
      if (!backing_link.hidden()) reconciler_.Forgo(txn, *inode, backing_link);
    }
    FallBack(txn, *inode, names);
    inode->attrs.links = 0;
    backlog_.MustOutlive(id, false);
    backlog_.Poke(*inode);
  }
  lifecycle_.Reap(id);
  return {};
}

// Leaves in place whatever the inode was to replace at `link`.
void Fallback::Spare(Txn& txn, const Link& link) {
  const Dentry dentry = txn.GetDentry(link);
  Inode* under = txn.Find(dentry.have);
  if (under != nullptr && under->removed() && !under->intent && !under->has_role() &&
      dentry.mover == kNoFile && dentry.want == kNoFile && dentry.retained == kNoFile) {
    reconciler_.Forgo(txn, *under, link);
  }
}

void Fallback::CallOffRemoval(FileId id) {
  Txn txn(names_);
  Inode* inode = txn.Find(id);
  if (inode == nullptr || !inode->removed()) return;
  // The old contents of a lost file are all that is left of it, so they stay even if another wants the name.
  const std::optional<Trouble> trouble = drains_.TroubleOf(inode->successor);
  const bool is_last_copy =
      trouble && trouble->kind == Outcome::Kind::kLost && !inode->has_role() && !inode->intent;
  for (const Link& backing_link : std::vector(inode->backing_links)) {
    if (backing_link.hidden()) continue;
    const Dentry dentry = txn.GetDentry(backing_link);
    if (is_last_copy && dentry.mover == kNoFile && dentry.want != inode->successor) {
      reconciler_.Forgo(txn, *inode, backing_link);
    } else {
      Spare(txn, backing_link);
    }
  }
}

}  // namespace tierfs::placement
