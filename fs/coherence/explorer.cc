#include "fs/coherence/explorer.h"

#include <climits>

#include "base/log.h"

namespace tierfs::fs {
namespace {

using metad::FileId;
using metad::Link;
using metad::Node;
using metad::Txn;

bool IsOursToSay(const Node& node) {
  return !node.published() || node.intent || node.removed() || (node.is_dir() && node.changes != 0);
}

}  // namespace

Explorer::Explorer(placement::Engine& engine, KernelLink& kernel, const Beliefs& beliefs, Listings& listings,
                   Watcher& watcher)
    : engine_(engine),
      beliefs_(beliefs),
      listings_(listings),
      watcher_(watcher),
      misses_(kMostMisses),
      scout_(engine, listings, [this](const Link& link) { return LookAhead(link); }) {
  // Otherwise the kernel asks again within a second.
  if (beliefs.any_trusted())
    engine.reconciler.on_renaming = [&kernel](const Link& name) { kernel.ForgetSoon(name); };
}

Instant Explorer::GoodUntil(Txn& txn, const Node& node) const {
  const Duration lifetime = beliefs_.Lifetime(txn, node);
  return IsOursToSay(node) ? Clock::now() + lifetime : beliefs_.OfNode(txn, node, lifetime);
}

Instant Explorer::AbsentUntil(Txn& txn, const Link& link) {
  const Result<Instant> known = KnownUntil(txn, link);
  if (!known || txn.GetSlot(link).want != metad::kNoFile) return {};
  const std::lock_guard lock(mutex_);
  const Instant* asked = misses_.Find(link);
  return asked == nullptr ? *known : std::max(*known, *asked + beliefs_.Lifetime(txn, link, false));
}

Result<Instant> Explorer::KnownUntil(Txn& txn, const Link& link) {
  const Instant now = Clock::now();
  const Node* parent = TRY(txn.Get(link.parent));
  if (!parent->is_dir()) return Error{ENOTDIR};
  const metad::Slot slot = txn.GetSlot(link);
  const Duration lifetime = beliefs_.Lifetime(txn, link, S_ISDIR(slot.type));
  if (!slot.settled() || (slot.vacant() && (!parent->placed() || parent->removed()))) return now + lifetime;

  const Node* node = txn.Find(slot.have);
  if (node != nullptr) {
    if (node->intent) return now + lifetime;
    // A look at one link says nothing of the others.
    const bool vouches = node->places.size() == 1 || lifetime == placement::kNeverRevalidate;
    if (const Instant until = beliefs_.OfNode(txn, *node, lifetime); vouches && until > now) return until;
  }
  const auto [listing, until] = listings_.Fresh(txn, *parent, lifetime);
  if (!listing) return Instant();
  // If a landing of ours has touched the name since, then the records have the later word.
  const Listing::Item* item = listing->Find(link.name);
  const bool agrees = node == nullptr ? item == nullptr : item != nullptr && item->inode == node->stamp.inode;
  return agrees || listing->probe->touched.contains(link.name) ? until : Instant();
}

Result<Instant> Explorer::Learn(const Link& link, For whom) {
  if (link.name.size() > NAME_MAX) return Error{ENAMETOOLONG};
  if (link.name.empty() || link.name == "." || link.name == ".." || link.name.find('/') != std::string::npos)
    return Error{EINVAL};
  const Instant now = Clock::now();
  Instant until;
  {
    Txn txn(engine_.names);
    until = TRY(KnownUntil(txn, link));
  }
  if (whom == For::kProgram && scout_.NoteUse(link, until <= now)) return Learn(link);
  return until > now ? until : Look(link);
}

Result<bool> Explorer::Recheck(const Link& link) {
  FileId in_use = metad::kNoFile;
  bool may_change = false;
  {
    Txn txn(engine_.names);
    const metad::Slot slot = txn.GetSlot(link);
    may_change = beliefs_.Lifetime(txn, link, S_ISDIR(slot.type)) != placement::kNeverRevalidate;
    if (const Node* node = txn.Find(slot.have); node != nullptr && node->checked_at > Instant())
      in_use = node->id;
  }
  if (may_change) watcher_.Watch(link.parent);
  // What is looked at only once is not worth a watch of its own.
  if (in_use != metad::kNoFile && watcher_.complete()) watcher_.Watch(in_use);
  return engine_.reconciler.Refresh(link);
}

Result<Instant> Explorer::Look(const Link& link) {
  const auto is_vacant = [&] { return Txn(engine_.names).GetSlot(link).vacant(); };
  const bool was_vacant = is_vacant();
  const Instant asked = Clock::now();
  const Result<bool> refreshed = Recheck(link);
  // The first look forgets a file that was replaced, and the second learns the new one.
  if (refreshed && *refreshed && is_vacant()) TRY(engine_.reconciler.Refresh(link));
  // What we know stays usable while the backing directory fails.
  if (!refreshed && was_vacant) return refreshed.error();
  Txn txn(engine_.names);
  const metad::Slot slot = txn.GetSlot(link);
  const Duration lifetime = beliefs_.Lifetime(txn, link, S_ISDIR(slot.type));
  if (!refreshed || !*refreshed) listings_.NoteMiss(link.parent, lifetime);
  if (const std::lock_guard lock(mutex_); slot.vacant()) {
    misses_.Trim([](Instant) { return false; });
    misses_.Insert(link, asked);
  }
  return asked + lifetime;
}

Result<> Explorer::LearnForChange(const Link& link) {
  listings_.NoteFilling(link.parent);
  {
    const std::lock_guard lock(mutex_);
    if (const Instant* asked = misses_.Find(link)) {
      const bool recent = Clock::now() - *asked < engine_.settings.BriefBelief() / 10;
      misses_.Erase(link);
      if (recent) return {};
    }
  }
  TRY(Learn(link));
  return {};
}

void Explorer::Revalidate(FileId id, For whom) { Revalidate(id, whom, /*by_the_clock=*/false); }

void Explorer::RevalidateContents(FileId id) { Revalidate(id, For::kProgram, /*by_the_clock=*/true); }

void Explorer::Revalidate(FileId id, For whom, bool by_the_clock) {
  Link place;
  {
    Txn txn(engine_.names);
    const Node* node = txn.Find(id);
    if (node == nullptr || IsOursToSay(*node)) return;
    const Instant until = by_the_clock ? Beliefs::After(node->checked_at, beliefs_.Lifetime(txn, *node))
                                       : GoodUntil(txn, *node);
    if (until > Clock::now()) return;
    if (id != metad::kRootId) place = *std::ranges::find_if_not(node->places, &Link::hidden);
  }
  if (id == metad::kRootId) {
    LogIfFailed(engine_.reconciler.RefreshRoot());
  } else if (whom == For::kProgram && scout_.NoteUse(place, true)) {
    Revalidate(id, For::kOurselves, by_the_clock);
  } else {
    LogIfFailed(Recheck(place));
  }
}

Result<ListingPtr> Explorer::List(FileId directory) {
  bool fresh = false;
  {
    Txn txn(engine_.names);
    const Node* node = TRY(txn.Get(directory));
    fresh = listings_.Fresh(txn, *node, beliefs_.Lifetime(txn, *node)).listing != nullptr;
  }
  scout_.NoteUse({directory, {}}, !fresh);
  return listings_.Get(directory);
}

// Whatever goes wrong here, the program's own request will meet, if it comes.
bool Explorer::LookAhead(const Link& link) {
  const ListingPtr listing = listings_.Latest(link.parent);
  bool by_listing = link.name.empty();
  {
    Txn txn(engine_.names);
    const Node* parent = txn.Find(link.parent);
    if (parent == nullptr || !parent->placed() || parent->removed()) return false;
    const metad::Slot slot = by_listing ? metad::Slot() : txn.GetSlot(link);
    const Node* node = txn.Find(slot.have);
    if (!slot.settled() || (node != nullptr && (node->writers > 0 || GoodUntil(txn, *node) > Clock::now())))
      return false;
    if (node == nullptr && !by_listing) {
      // It was a miss before, and only a listing answers those ahead of time.
      if (!listing) return false;
      by_listing = listing->Find(link.name) == nullptr;
    }
  }
  if (!by_listing) {
    std::ignore = Recheck(link);
    return true;
  }
  const Result<ListingPtr> fresh = listings_.Get(link.parent, Listings::kMostItemsKept);
  return !fresh || *fresh != listing;
}

}  // namespace tierfs::fs
