#include "fs/coherence/explorer.h"

#include <climits>

#include "base/log.h"

namespace tierfs::fs {
namespace {

using metad::FileId;
using metad::Inode;
using metad::Link;
using metad::Txn;

bool IsOursToSay(const Inode& inode) {
  return !inode.published() || inode.intent || inode.removed() || (inode.is_dir() && inode.changes != 0);
}

}  // namespace

Explorer::Explorer(const Parts& parts)
    : parts_(parts),
      misses_(kMostMisses),
      scout_(parts.settings, parts.names, parts.listings,
             [this](const Link& link) { return LookAhead(link); }) {
  // Otherwise the kernel asks again within a second.
  if (parts.beliefs.any_trusted())
    parts.reconciler.on_renaming = [&kernel = parts.kernel](const Link& name) { kernel.ForgetSoon(name); };
}

Instant Explorer::GoodUntil(Txn& txn, const Inode& inode) const {
  const Duration lifetime = parts_.beliefs.Lifetime(txn, inode);
  return IsOursToSay(inode) ? Clock::Now() + lifetime : parts_.beliefs.OfNode(txn, inode, lifetime);
}

Instant Explorer::AbsentUntil(Txn& txn, const Link& link) {
  const Result<Instant> known = KnownUntil(txn, link);
  if (!known || txn.GetDentry(link).want != metad::kNoFile) return {};
  const MutexLock lock(mutex_);
  const Instant* asked = misses_.Find(link);
  return asked == nullptr ? *known : std::max(*known, *asked + parts_.beliefs.Lifetime(txn, link, false));
}

Result<Instant> Explorer::KnownUntil(Txn& txn, const Link& link) {
  const Instant now = Clock::Now();
  const Inode* parent = TRY(txn.Get(link.parent));
  if (!parent->is_dir()) return Error{ENOTDIR};
  const metad::Dentry dentry = txn.GetDentry(link);
  const Duration lifetime = parts_.beliefs.Lifetime(txn, link, S_ISDIR(dentry.type));
  if (!dentry.settled() || (dentry.vacant() && (!parent->in_backing() || parent->removed())))
    return now + lifetime;

  const Inode* inode = txn.Find(dentry.have);
  if (inode != nullptr) {
    if (inode->intent) return now + lifetime;
    // A look at one link says nothing of the others.
    const bool vouches = inode->backing_links.size() == 1 || lifetime == placement::kNeverRevalidate;
    if (const Instant until = parts_.beliefs.OfNode(txn, *inode, lifetime); vouches && until > now)
      return until;
  }
  const auto [listing, until] = parts_.listings.Fresh(txn, *parent, lifetime);
  if (!listing) return Instant();
  // If a landing of ours has touched the name since, then the records have the later word.
  const Listing::Item* item = listing->Find(link.name);
  const bool agrees =
      inode == nullptr ? item == nullptr : item != nullptr && item->ino == inode->validator.ino;
  return agrees || listing->watch->touched.contains(link.name) ? until : Instant();
}

Result<Instant> Explorer::Learn(const Link& link, For whom) {
  if (link.name.size() > NAME_MAX) return Error{ENAMETOOLONG};
  if (link.name.empty() || link.name == "." || link.name == ".." || link.name.find('/') != std::string::npos)
    return Error{EINVAL};
  const Instant now = Clock::Now();
  Instant until;
  {
    Txn txn(parts_.names);
    until = TRY(KnownUntil(txn, link));
  }
  if (whom == For::kProgram && scout_.NoteUse(link, until <= now)) return Learn(link);
  return until > now ? until : Look(link);
}

Result<bool> Explorer::Recheck(const Link& link) {
  FileId in_use = metad::kNoFile;
  bool may_change = false;
  {
    Txn txn(parts_.names);
    const metad::Dentry dentry = txn.GetDentry(link);
    may_change = parts_.beliefs.Lifetime(txn, link, S_ISDIR(dentry.type)) != placement::kNeverRevalidate;
    if (const Inode* inode = txn.Find(dentry.have); inode != nullptr && inode->checked_at > Instant())
      in_use = inode->id;
  }
  if (may_change) parts_.watcher.Watch(link.parent);
  // What is looked at only once is not worth a watch of its own.
  if (in_use != metad::kNoFile && parts_.watcher.complete()) parts_.watcher.Watch(in_use);
  return parts_.reconciler.Refresh(link);
}

Result<Instant> Explorer::Look(const Link& link) {
  const auto is_vacant = [&] { return Txn(parts_.names).GetDentry(link).vacant(); };
  const bool was_vacant = is_vacant();
  const Instant asked = Clock::Now();
  const Result<bool> refreshed = Recheck(link);
  // The first look forgets a file that was replaced, and the second learns the new one.
  if (refreshed && *refreshed && is_vacant()) TRY(parts_.reconciler.Refresh(link));
  // What we know stays usable while the backing directory fails.
  if (!refreshed && was_vacant) return refreshed.error();
  Txn txn(parts_.names);
  const metad::Dentry dentry = txn.GetDentry(link);
  const Duration lifetime = parts_.beliefs.Lifetime(txn, link, S_ISDIR(dentry.type));
  if (!refreshed || !*refreshed) parts_.listings.NoteMiss(link.parent, lifetime);
  if (const MutexLock lock(mutex_); dentry.vacant()) {
    misses_.Trim([](Instant) { return false; });
    misses_.Insert(link, asked);
  }
  return asked + lifetime;
}

Result<> Explorer::LearnForChange(const Link& link) {
  parts_.listings.NoteFilling(link.parent);
  {
    const MutexLock lock(mutex_);
    if (const Instant* asked = misses_.Find(link)) {
      const bool recent = Clock::Now() - *asked < parts_.settings.BriefBelief() / 10;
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
  Link backing_link;
  {
    Txn txn(parts_.names);
    const Inode* inode = txn.Find(id);
    if (inode == nullptr || IsOursToSay(*inode)) return;
    const Instant until = by_the_clock
                              ? Beliefs::After(inode->checked_at, parts_.beliefs.Lifetime(txn, *inode))
                              : GoodUntil(txn, *inode);
    if (until > Clock::Now()) return;
    if (id != metad::kRootId) backing_link = *std::ranges::find_if_not(inode->backing_links, &Link::hidden);
  }
  if (id == metad::kRootId) {
    LogIfFailed(parts_.reconciler.RefreshRoot());
  } else if (whom == For::kProgram && scout_.NoteUse(backing_link, true)) {
    Revalidate(id, For::kOurselves, by_the_clock);
  } else {
    LogIfFailed(Recheck(backing_link));
  }
}

Result<ListingPtr> Explorer::List(FileId directory) {
  bool fresh = false;
  {
    Txn txn(parts_.names);
    const Inode* inode = TRY(txn.Get(directory));
    fresh = parts_.listings.Fresh(txn, *inode, parts_.beliefs.Lifetime(txn, *inode)).listing != nullptr;
  }
  scout_.NoteUse({directory, {}}, !fresh);
  return parts_.listings.Get(directory);
}

// Whatever goes wrong here, the program's own request will meet, if it comes.
bool Explorer::LookAhead(const Link& link) {
  const ListingPtr listing = parts_.listings.Latest(link.parent);
  bool by_listing = link.name.empty();
  {
    Txn txn(parts_.names);
    const Inode* parent = txn.Find(link.parent);
    if (parent == nullptr || !parent->in_backing() || parent->removed()) return false;
    const metad::Dentry dentry = by_listing ? metad::Dentry() : txn.GetDentry(link);
    const Inode* inode = txn.Find(dentry.have);
    if (!dentry.settled() ||
        (inode != nullptr && (inode->writers > 0 || GoodUntil(txn, *inode) > Clock::Now())))
      return false;
    if (inode == nullptr && !by_listing) {
      // It was a miss before, and only a listing answers those ahead of time.
      if (!listing) return false;
      by_listing = listing->Find(link.name) == nullptr;
    }
  }
  if (!by_listing) {
    std::ignore = Recheck(link);
    return true;
  }
  const Result<ListingPtr> fresh = parts_.listings.Get(link.parent, Listings::kMostItemsKept);
  return !fresh || *fresh != listing;
}

}  // namespace tierfs::fs
