#include "fs/explorer.h"

#include <climits>

#include "base/log.h"

namespace tierfs::fs {

using metad::Link;
using metad::Node;
using metad::Txn;

Instant Explorer::GoodUntil(const Node& node) const {
  const bool ours_to_say =
      !node.published() || node.intent || node.removed() || (node.is_dir() && node.changes != 0);
  return (ours_to_say ? Clock::now() : node.checked_at) + engine_.settings.revalidate_after;
}

Result<std::optional<Instant>> Explorer::KnownUntil(const Link& link) {
  const Instant now = Clock::now();
  const std::optional<Instant> ours = now + engine_.settings.revalidate_after;
  Txn txn(engine_.names);
  const Node* parent = TRY(txn.Get(link.parent));
  if (!parent->is_dir()) return Error{ENOTDIR};
  const metad::Slot slot = txn.GetSlot(link);
  if (!slot.settled() || (slot.vacant() && (!parent->placed() || parent->removed()))) return ours;

  const Node* node = txn.Find(slot.have);
  if (node != nullptr) {
    const Instant until = node->checked_at + engine_.settings.revalidate_after;
    if (node->intent) return ours;
    if (node->places.size() == 1 && until > now) return std::optional(until);
  }
  const ListingPtr listing = listings_.Fresh(txn, link.parent);
  if (!listing) return std::optional<Instant>();
  // If a landing of ours has touched the name since, then the records have the later word.
  const Listing::Item* item = listing->Find(link.name);
  const bool agrees = node == nullptr ? item == nullptr : item != nullptr && item->inode == node->stamp.inode;
  return agrees || listing->probe->touched.contains(link.name) ? std::optional(listing->good_until)
                                                               : std::nullopt;
}

Result<Instant> Explorer::Learn(const Link& link) {
  if (link.name.size() > NAME_MAX) return Error{ENAMETOOLONG};
  if (link.name.empty() || link.name == "." || link.name == ".." || link.name.find('/') != std::string::npos)
    return Error{EINVAL};
  if (const std::optional<Instant> known = TRY(KnownUntil(link))) return *known;

  const Instant until = Clock::now() + engine_.settings.revalidate_after;
  const bool was_vacant = Txn(engine_.names).GetSlot(link).vacant();
  const Result<bool> refreshed = engine_.reconciler.Refresh(link);
  // The first look forgets a file that was replaced, and the second learns the new one.
  if (refreshed && *refreshed && Txn(engine_.names).GetSlot(link).vacant())
    TRY(engine_.reconciler.Refresh(link));
  // What we know stays usable while the backing directory fails.
  if (!refreshed && was_vacant) return refreshed.error();
  watcher_.Watch(link.parent);
  if (refreshed && *refreshed) return until;
  listings_.NoteMiss(link.parent);
  if (!was_vacant) return until;
  const std::lock_guard lock(mutex_);
  misses_.Trim([](Instant) { return false; });
  misses_.Insert(link, until);
  return until;
}

Result<> Explorer::LearnForChange(const Link& link) {
  listings_.NoteFilling(link.parent);
  {
    const std::lock_guard lock(mutex_);
    if (const Instant* until = misses_.Find(link)) {
      const bool recent = *until - Clock::now() > engine_.settings.revalidate_after * 9 / 10;
      misses_.Erase(link);
      if (recent) return {};
    }
  }
  TRY(Learn(link));
  return {};
}

void Explorer::Revalidate(metad::FileId id) {
  Link place;
  {
    Txn txn(engine_.names);
    const Node* node = txn.Find(id);
    if (node == nullptr || GoodUntil(*node) > Clock::now()) return;
    if (id != metad::kRootId) place = *std::ranges::find_if_not(node->places, &Link::hidden);
  }
  if (id == metad::kRootId) {
    LogIfFailed(engine_.reconciler.RefreshRoot());
  } else {
    LogIfFailed(engine_.reconciler.Refresh(place));
  }
}

}  // namespace tierfs::fs
