#include "fs/listings.h"

namespace tierfs::fs {
namespace {

using metad::FileId;
using metad::Txn;

// A directory with more entries is asked name by name.
constexpr size_t kMostItemsKept = 50'000;
constexpr size_t kMostItemsInAll = 200'000;
constexpr size_t kMostQueued = 256;
// These bound what the backing directory is asked while no program asks anything.
constexpr size_t kMostFilling = 4;
constexpr size_t kMostItemsWhileFilling = 1000;
constexpr int kLifetimesWhileFilling = 10;
constexpr Duration kHugeFor = std::chrono::minutes(1);
// A listing may be in use for a while after it was last found fresh.
constexpr Duration kProbeSlack = std::chrono::seconds(30);

}  // namespace

const Listing::Item* Listing::Find(std::string_view name) const {
  const auto item = std::ranges::lower_bound(items, name, std::less<>(), &Item::name);
  return item != items.end() && item->name == name ? &*item : nullptr;
}

Listings::Listings(placement::Engine& engine) : engine_(engine), thread_([this] { Run(); }) {}

Listings::~Listings() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
    queued_.notify_one();
  }
  thread_.join();
}

ListingPtr Listings::Fresh(Txn& /*holds_the_probes*/, FileId directory) {
  const std::lock_guard lock(mutex_);
  const auto found = directories_.find(directory);
  if (found == directories_.end() || !found->second.listing) return nullptr;
  const ListingPtr& listing = found->second.listing;
  const Duration left = listing->good_until - Clock::now();
  if (left <= Duration::zero() || listing->probe->outdated) return nullptr;
  if (left < engine_.settings.revalidate_after / 2) Queue(directory, found->second);
  return listing;
}

void Listings::NoteMiss(FileId directory) {
  const std::lock_guard lock(mutex_);
  Sweep();
  Directory& known = directories_[directory];
  const Instant now = Clock::now();
  if (now - std::exchange(known.last_miss, now) < engine_.settings.revalidate_after) Queue(directory, known);
}

void Listings::NoteFilling(FileId directory) {
  const std::lock_guard lock(mutex_);
  if (!directories_.contains(directory)) return;
  if (filling_.empty()) queued_.notify_one();
  std::erase_if(filling_, [&](const auto& item) { return item.first == directory; });
  if (filling_.size() == kMostFilling) filling_.pop_front();
  filling_.emplace_back(directory, Clock::now());
}

Instant Listings::RenewFilling() {
  const Instant now = Clock::now();
  const Duration lifetime = engine_.settings.revalidate_after;
  std::erase_if(filling_,
                [&](const auto& item) { return now - item.second > kLifetimesWhileFilling * lifetime; });
  for (const auto& [id, filled] : filling_) {
    const auto found = directories_.find(id);
    if (found == directories_.end()) continue;
    const ListingPtr& listing = found->second.listing;
    if (listing && listing->items.size() <= kMostItemsWhileFilling &&
        listing->good_until - now < lifetime / 2)
      Queue(id, found->second);
  }
  return filling_.empty() ? now + std::chrono::days(1) : now + (lifetime / 8);
}

void Listings::Queue(FileId id, Directory& directory) {
  if (directory.queued || Clock::now() < directory.huge_until || queue_.size() >= kMostQueued) return;
  directory.queued = true;
  queue_.push_back(id);
  queued_.notify_one();
}

void Listings::Sweep() {
  const Instant now = Clock::now();
  if (now - swept_ < engine_.settings.revalidate_after / 4) return;
  swept_ = now;
  absl::erase_if(directories_, [&](auto& item) {
    Directory& directory = item.second;
    if (directory.listing && directory.listing->good_until < now)
      items_ -= std::exchange(directory.listing, {})->items.size();
    return !directory.listing && !directory.queued && directory.huge_until < now &&
           now - directory.last_miss > engine_.settings.revalidate_after;
  });
}

Result<ListingPtr> Listings::Get(FileId directory) {
  {
    Txn txn(engine_.names);
    if (ListingPtr fresh = Fresh(txn, directory)) return fresh;
  }
  ListingPtr listing = TRY(Read(directory, std::numeric_limits<size_t>::max()));
  Keep(directory, listing);
  return listing;
}

Result<ListingPtr> Listings::Read(FileId directory, size_t most_items) {
  auto listing = std::make_shared<Listing>();
  listing->probe = Txn(engine_.names).StartProbe(directory);
  listing->good_until = Clock::now() + engine_.settings.revalidate_after;
  TRY(TRY(engine_.tree.Dir(directory))->List([&](const tiers::BackingDir::Entry& entry) {
    if (!engine_.names.IsHidden(entry.name))
      listing->items.push_back({std::string(entry.name), entry.inode, entry.type});
    return listing->items.size() <= most_items;
  }));
  if (listing->items.size() > most_items) return Error{E2BIG};
  std::ranges::sort(listing->items, {}, &Listing::Item::name);
  // An entry that was replaced during the listing may have come twice.
  const auto repeats = std::ranges::unique(listing->items, {}, &Listing::Item::name);
  listing->items.erase(repeats.begin(), repeats.end());
  return ListingPtr(std::move(listing));
}

void Listings::Keep(FileId directory, const ListingPtr& listing) {
  const Txn txn(engine_.names);
  const std::lock_guard lock(mutex_);
  Sweep();
  if (listing->items.size() > kMostItemsKept || items_ + listing->items.size() > kMostItemsInAll) return;
  listing->probe->expires = Clock::now() + engine_.settings.revalidate_after + kProbeSlack;
  items_ += listing->items.size();
  if (const ListingPtr old = std::exchange(directories_[directory].listing, listing))
    items_ -= old->items.size();
}

void Listings::Run() {
  std::unique_lock lock(mutex_);
  for (;;) {
    const Instant look_again = RenewFilling();
    if (stopping_) return;
    if (queue_.empty()) {
      queued_.wait_until(lock, look_again);
      continue;
    }
    const FileId directory = queue_.front();
    queue_.pop_front();
    lock.unlock();
    const Result<ListingPtr> listing = Read(directory, kMostItemsKept);
    if (listing) Keep(directory, *listing);
    lock.lock();
    directories_[directory].queued = false;
    if (!listing) std::erase_if(filling_, [&](const auto& item) { return item.first == directory; });
    if (listing.code() == E2BIG || listing.code() == EACCES)
      directories_[directory].huge_until = Clock::now() + kHugeFor;
  }
}

}  // namespace tierfs::fs
