#include "fs/coherence/listings.h"

#include "base/env/thread.h"
#include "base/log.h"

namespace tierfs::fs {
namespace {

using metad::FileId;
using metad::Txn;

constexpr size_t kMostDirectories = 16384;
constexpr size_t kMostItemsInAll = 200'000;
constexpr size_t kMostQueued = 256;
// These bound what the backing directory is asked while no program asks anything.
constexpr size_t kMostFilling = 4;
constexpr size_t kMostItemsWhileFilling = 1000;
constexpr int kLifetimesWhileFilling = 10;
constexpr Duration kHugeFor = std::chrono::minutes(1);
// A listing that lasts is taken again once our landings have touched more names than this, and than it has.
constexpr size_t kFewTouched = 1024;

size_t SizeOf(const ListingPtr& listing) { return listing ? listing->items.size() : 0; }

// With what our landings have done since. None of them may be under way.
std::vector<Listing::Item> PresentItems(Txn& txn, FileId directory, const Listing& listing) {
  std::vector<Listing::Item> items = listing.items;
  const auto& touched = listing.watch->touched;
  std::erase_if(items, [&](const Listing::Item& item) { return touched.contains(item.name); });
  for (const std::string& name : touched) {
    if (const metad::Inode* inode = txn.Find(txn.GetDentry({directory, name}).have))
      items.push_back({name, inode->validator.ino, inode->attrs.mode & S_IFMT});
  }
  std::ranges::sort(items, {}, &Listing::Item::name);
  return items;
}

}  // namespace

size_t Listing::IndexOf(std::string_view name) const {
  return std::ranges::lower_bound(items, name, std::less<>(), &Item::name) - items.begin();
}

const Listing::Item* Listing::Find(std::string_view name) const {
  const size_t index = IndexOf(name);
  return index < items.size() && items[index].name == name ? &items[index] : nullptr;
}

Listings::Listings(const placement::Settings& settings, metad::Namespace& names, placement::BackingTree& tree,
                   const Beliefs& beliefs, Watcher& watcher)
    : settings_(settings),
      names_(names),
      tree_(tree),
      beliefs_(beliefs),
      watcher_(watcher),
      directories_(kMostDirectories) {
  LogIfFailed(Restore());
  tree.before_making_directory = [this](FileId id) { NoteEmpty(id); };
  thread_ = Thread([this] { Run(); });
}

Listings::~Listings() {
  {
    const MutexLock lock(mutex_);
    stopping_ = true;
    queued_.NotifyOne();
  }
  thread_.Join();
}

Listings::Believed Listings::Fresh(Txn& txn, const metad::Inode& directory, Duration lifetime) {
  const ListingPtr listing = Latest(directory.id);
  const Instant now = Clock::Now();
  if (!listing || listing->watch->outdated) return {};
  const Instant until = beliefs_.OfEntries(txn, directory, listing->taken_at, lifetime);
  if (until <= now) return {};
  // Had a landing passed the change watch by, inotify would not have been silent.
  listing->watch->expires = std::max(listing->watch->expires, until + metad::ChangeWatch::kSlack);
  if (until - now < lifetime / 2) {
    const MutexLock lock(mutex_);
    Queue(directory.id, Use(directory.id));
  }
  return {listing, until};
}

ListingPtr Listings::Latest(FileId directory) {
  const MutexLock lock(mutex_);
  const Directory* known = directories_.Find(directory);
  return known != nullptr ? known->listing : nullptr;
}

void Listings::NoteMiss(FileId directory, Duration lifetime) {
  const MutexLock lock(mutex_);
  Directory& known = Use(directory);
  const Instant now = Clock::Now();
  if (now - std::exchange(known.last_miss, now) < lifetime || Beliefs::IsTrusted(lifetime))
    Queue(directory, known);
}

void Listings::NoteFilling(FileId directory) {
  const MutexLock lock(mutex_);
  if (directories_.Find(directory) == nullptr) return;
  if (filling_.empty()) queued_.NotifyOne();
  std::erase_if(filling_, [&](const auto& item) { return item.first == directory; });
  if (filling_.size() == kMostFilling) filling_.pop_front();
  filling_.emplace_back(directory, Clock::Now());
}

void Listings::NoteEmpty(FileId directory) { Keep(directory, Begin(directory)); }

Listings::Directory& Listings::Use(FileId id) {
  if (Directory* known = directories_.Find(id)) return *known;
  while (directories_.size() >= kMostDirectories) items_ -= SizeOf(directories_.TakeOldest().listing);
  return directories_.Insert(id, {});
}

Instant Listings::RenewFilling() {
  const Instant now = Clock::Now();
  const Duration brief = settings_.BriefBelief();
  std::erase_if(filling_,
                [&](const auto& item) { return now - item.second > kLifetimesWhileFilling * brief; });
  for (const auto& [id, filled] : filling_) {
    Directory* known = directories_.Find(id);
    if (known != nullptr && known->listing && known->listing->items.size() <= kMostItemsWhileFilling &&
        Beliefs::After(known->listing->taken_at, known->lifetime) - now < known->lifetime / 2)
      Queue(id, *known);
  }
  return filling_.empty() ? now + std::chrono::days(1) : now + (brief / 8);
}

void Listings::Queue(FileId id, Directory& directory) {
  if (directory.queued || Clock::Now() < directory.huge_until || queue_.size() >= kMostQueued) return;
  directory.queued = true;
  queue_.push_back(id);
  queued_.NotifyOne();
}

Result<ListingPtr> Listings::Get(FileId directory, size_t most_items) {
  {
    Txn txn(names_);
    const metad::Inode* inode = TRY(txn.Get(directory));
    if (ListingPtr fresh = Fresh(txn, *inode, beliefs_.Lifetime(txn, *inode)).listing) return fresh;
  }
  return Read(directory, most_items);
}

std::shared_ptr<Listing> Listings::Begin(FileId directory) {
  return std::make_shared<Listing>(
      Listing{.taken_at = Clock::Now(), .watch = Txn(names_).StartWatch(directory)});
}

Result<ListingPtr> Listings::Read(FileId directory, size_t most_items) {
  if (const MutexLock lock(mutex_); most_items != SIZE_MAX && Clock::Now() < Use(directory).huge_until)
    return Error{E2BIG};
  if (settings_.revalidate_after != placement::kNeverRevalidate) watcher_.Watch(directory);
  const std::shared_ptr<Listing> listing = Begin(directory);
  Result<> read = TRY(tree_.Dir(directory))->List([&](const tiers::BackingDir::Entry& entry) {
    if (!names_.IsHidden(entry.name))
      listing->items.push_back({std::string(entry.name), entry.ino, entry.type});
    return listing->items.size() <= most_items;
  });
  if (listing->items.size() > most_items) read = Error{E2BIG};
  if (const MutexLock lock(mutex_); listing->items.size() > kMostItemsKept || read.code() == EACCES)
    Use(directory).huge_until = Clock::Now() + kHugeFor;
  TRY(read);
  std::ranges::sort(listing->items, {}, &Listing::Item::name);
  // An entry that was replaced during the listing may have come twice.
  const auto repeats = std::ranges::unique(listing->items, {}, &Listing::Item::name);
  listing->items.erase(repeats.begin(), repeats.end());
  Keep(directory, listing);
  return ListingPtr(listing);
}

void Listings::Keep(FileId directory, const ListingPtr& listing) {
  Txn txn(names_);
  const metad::Inode* inode = txn.Find(directory);
  if (inode == nullptr || listing->items.size() > kMostItemsKept) return;
  const Duration lifetime = beliefs_.Lifetime(txn, *inode);
  // A rule may give a name in it a longer lifetime than the directory has.
  if (beliefs_.any_trusted()) {
    listing->watch->most_touched = std::max(listing->items.size(), kFewTouched);
  } else {
    listing->watch->expires = Clock::Now() + placement::kUsualRevalidate + metad::ChangeWatch::kSlack;
  }
  const MutexLock lock(mutex_);
  Directory& known = Use(directory);
  known.lifetime = lifetime;
  items_ += listing->items.size();
  items_ -= SizeOf(std::exchange(known.listing, listing));
  while (items_ > kMostItemsInAll) items_ -= SizeOf(directories_.TakeOldest().listing);
}

void Listings::Store() {
  Txn txn(names_);
  const MutexLock lock(mutex_);
  for (const auto& [id, known] : directories_) {
    if (known.lifetime == placement::kNeverRevalidate && known.listing && !known.listing->watch->outdated)
      txn.batch().Put(metad::Key(metad::Table::kListing, id),
                      metad::Encode(PresentItems(txn, id, *known.listing)));
  }
}

// Whatever this mount lands would put the stored ones out of date, so they go.
Result<> Listings::Restore() {
  const std::string prefix = metad::Key(metad::Table::kListing);
  std::vector<std::pair<FileId, std::string>> rows;
  TRY(names_.store().Scan(prefix, [&](std::string_view key, std::string_view value) -> Result<> {
    rows.emplace_back(metad::KeyNumber(key, 0), value);
    return {};
  }));
  TRY(names_.store().EraseAll(prefix));
  for (const auto& [id, record] : rows) {
    const std::shared_ptr<Listing> listing = Begin(id);
    listing->items = TRY(metad::Decode<std::vector<Listing::Item>>(record));
    listing->taken_at = {};
    Keep(id, listing);
  }
  return {};
}

void Listings::Run() {
  MutexLock lock(mutex_);
  for (;;) {
    const Instant look_again = RenewFilling();
    if (stopping_) return;
    if (queue_.empty()) {
      queued_.WaitUntil(lock, look_again);
      continue;
    }
    const FileId directory = queue_.front();
    queue_.pop_front();
    lock.unlock();
    const Result<ListingPtr> listing = Read(directory, kMostItemsKept);
    lock.lock();
    Use(directory).queued = false;
    if (!listing) std::erase_if(filling_, [&](const auto& item) { return item.first == directory; });
  }
}

}  // namespace tierfs::fs
