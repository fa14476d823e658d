#pragma once

#include <absl/container/flat_hash_map.h>

#include <deque>

#include "base/env/mutex.h"
#include "base/env/thread.h"
#include "fs/coherence/beliefs.h"
#include "metad/namespace/namespace.h"
#include "metad/store/record_cache.h"
#include "placement/backing_tree.h"
#include "placement/rules/settings.h"

namespace tierfs::fs {

// A backing directory's entries at one time. It says nothing of the names that its change watch has seen
// touched.
struct Listing {
  using Item = metad::ListedEntry;
  std::vector<Item> items;  // Sorted by name, without our hidden ones.
  Instant taken_at;         // Zero if an earlier mount took it.
  std::shared_ptr<metad::ChangeWatch> watch;

  // The position of the first item that is not before `name`.
  [[nodiscard]] size_t IndexOf(std::string_view name) const;
  [[nodiscard]] const Item* Find(std::string_view name) const;
};
using ListingPtr = std::shared_ptr<const Listing>;

// The last listings of the backing directories in use. They answer "no such name" without waiting, which is
// what filling a directory needs, and a thread keeps them fresh for as long as they are asked.
class Listings {
 public:
  // A directory with more entries is asked name by name.
  static constexpr size_t kMostItemsKept = 50'000;

  struct Believed {
    ListingPtr listing;  // Null if there is none.
    Instant until;
  };

  // Takes over what Store left.
  Listings(const placement::Settings& settings, metad::Namespace& names, placement::BackingTree& tree,
           const Beliefs& beliefs, Watcher& watcher);
  ~Listings();

  // These never wait.
  // A listing that can be believed now, of names that have that lifetime.
  Believed Fresh(metad::Txn& txn, const metad::Inode& directory, Duration lifetime);
  // However old, or null. It is good for guessing.
  ListingPtr Latest(metad::FileId directory);
  // A name had to be asked of the backing directory. A few of these start a listing.
  void NoteMiss(metad::FileId directory, Duration lifetime);
  // A name is about to be made there. Jobs do that in steps, so a small listing is kept fresh for a while.
  void NoteFilling(metad::FileId directory);
  // We are about to make the directory, so it will hold only what we put there.
  void NoteEmpty(metad::FileId directory);

  // A fresh listing. E2BIG beyond `most_items`.
  Result<ListingPtr> Get(metad::FileId directory, size_t most_items = SIZE_MAX);
  // Leaves those that are never revalidated to the next mount. Nothing may be left to land.
  void Store();

 private:
  struct Directory {
    ListingPtr listing;
    Duration lifetime{};  // Of its own, when it was listed.
    Instant last_miss;
    Instant huge_until;
    bool queued = false;
  };

  std::shared_ptr<Listing> Begin(metad::FileId directory);
  Result<ListingPtr> Read(metad::FileId directory, size_t most_items);
  void Keep(metad::FileId directory, const ListingPtr& listing);
  Result<> Restore();
  void Run();

  // These need the lock.
  Directory& Use(metad::FileId id) REQUIRES(mutex_);
  void Queue(metad::FileId id, Directory& directory) REQUIRES(mutex_);
  // Queues those being filled whose listings are getting old. Returns when to look again.
  Instant RenewFilling() REQUIRES(mutex_);

  const placement::Settings& settings_;
  metad::Namespace& names_;
  placement::BackingTree& tree_;
  const Beliefs& beliefs_;
  Watcher& watcher_;
  Mutex mutex_;  // After the namespace's lock.
  metad::RecordCache<metad::FileId, Directory> directories_ PROTECTED_BY(mutex_);
  size_t items_ PROTECTED_BY(mutex_) = 0;
  std::deque<metad::FileId> queue_ PROTECTED_BY(mutex_);
  std::deque<std::pair<metad::FileId, Instant>> filling_
      PROTECTED_BY(mutex_);  // With when each was last filled; the latest last.
  Condition queued_;
  bool stopping_ PROTECTED_BY(mutex_) = false;
  Thread thread_;
};

}  // namespace tierfs::fs
