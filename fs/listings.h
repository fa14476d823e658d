#pragma once

#include <absl/container/flat_hash_map.h>

#include <condition_variable>
#include <deque>
#include <functional>
#include <thread>

#include "placement/engine.h"

namespace tierfs::fs {

// A backing directory's entries at one time. It says nothing of the names that its probe has seen touched.
struct Listing {
  struct Item {
    std::string name;
    uint64_t inode = 0;
    mode_t type = 0;
  };
  std::vector<Item> items;  // Sorted by name, without our hidden ones.
  Instant good_until;
  std::shared_ptr<metad::Probe> probe;

  [[nodiscard]] const Item* Find(std::string_view name) const;
};
using ListingPtr = std::shared_ptr<const Listing>;

// Recent listings of the backing directories in use. They answer "no such name" without waiting, which is
// what filling a directory needs, and a thread keeps them fresh for as long as they are asked.
class Listings {
 public:
  explicit Listings(placement::Engine& engine);
  ~Listings();

  // A listing that can be believed now, or null. Never waits.
  ListingPtr Fresh(metad::Txn& txn, metad::FileId directory);
  // A name had to be asked of the backing directory. A few of these start a listing.
  void NoteMiss(metad::FileId directory);
  // A name is about to be made there. Jobs do that in steps, so a small listing is kept fresh for a while.
  void NoteFilling(metad::FileId directory);
  // A fresh listing, of any size.
  Result<ListingPtr> Get(metad::FileId directory);

 private:
  struct Directory {
    ListingPtr listing;
    Instant last_miss;
    Instant huge_until;
    bool queued = false;
  };

  // E2BIG beyond `most_items`.
  Result<ListingPtr> Read(metad::FileId directory, size_t most_items);
  void Keep(metad::FileId directory, const ListingPtr& listing);
  void Queue(metad::FileId id, Directory& directory);
  void Sweep();
  // Queues those being filled whose listings are getting old. Returns when to look again.
  Instant RenewFilling();
  void Run();

  placement::Engine& engine_;
  std::mutex mutex_;  // After the namespace's lock.
  absl::flat_hash_map<metad::FileId, Directory> directories_;
  size_t items_ = 0;
  Instant swept_;
  std::deque<metad::FileId> queue_;
  std::deque<std::pair<metad::FileId, Instant>> filling_;  // With when each was last filled; the latest last.
  std::condition_variable queued_;
  bool stopping_ = false;
  std::thread thread_;
};

}  // namespace tierfs::fs
