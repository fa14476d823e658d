#pragma once

#include <absl/container/flat_hash_set.h>

#include <atomic>
#include <functional>
#include <limits>
#include <optional>

#include "base/env/mutex.h"
#include "metad/layout/layouts.h"
#include "placement/cache/hierarchy.h"
#include "placement/cache/mover.h"
#include "placement/policies/decision.h"
#include "placement/rules/settings.h"
#include "placement/writeback/schedule/backlog.h"
#include "placement/writeback/schedule/drains.h"

namespace tierfs::placement {

// Finds space in the tiers where a file's policy says: free space, that of colder data, and last by waiting
// for landings.
class Allocator {
 public:
  // The segment that space is wanted for. Its layout is locked, and it is never the one to be pushed out.
  // Without one, the caller holds no layout's lock.
  struct Claimant {
    Layout* layout = nullptr;
    uint64_t index = 0;
  };

  // What may be pushed out of a tier. Never what is pinned.
  struct Push {
    Moment colder_than = std::numeric_limits<Moment>::max();
    bool moves_down = false;  // Clean data is dropped only if no lower tier takes it.
    bool dirty_too = false;
    bool awaited_too = false;  // Otherwise only once its read is given up on.
  };

  Allocator(const Settings& settings, Hierarchy& hierarchy, metad::Layouts& layouts, Backlog& backlog,
            Drains& drains, const tiers::SpeedModel& backing)
      : settings_(settings),
        hierarchy_(hierarchy),
        layouts_(layouts),
        backlog_(backlog),
        drains_(drains),
        backing_(backing),
        mover_(hierarchy) {}

  // allocator.cc: choosing a tier.
  // What the policy would do. It changes nothing.
  Decision Choose(Claimant claimant, Range span, bool dirty);
  // For `dirty` data, any tier that has room or clean data will do in the end.
  std::optional<Piece> For(Claimant claimant, Range span, bool dirty);
  // In the fastest tier that outlives a reboot.
  std::optional<Piece> ForDurable(Claimant claimant, Range span);
  // In the file's pinned tier, unless that has no more to give.
  std::optional<Piece> ForPinned(size_t tier, Claimant claimant, Range span);
  // For what `pack` has compressed, with a hold on it. The caller holds no layout's lock.
  std::optional<Piece> ForPacked(size_t tier, const metad::Pack& pack);
  // Pushes nothing out.
  std::optional<Piece> FreeIn(size_t tier, Range span, Hierarchy::Medium medium = Hierarchy::Medium::kAny);
  std::optional<Piece> InTier(size_t tier, Claimant claimant, Range span, const Push& push,
                              Hierarchy::Medium medium = Hierarchy::Medium::kAny);

  // allocator_clearing.cc: pushing data out. These return the bytes freed, and with a claimant skip busy
  // files.
  uint64_t Clear(size_t tier, uint64_t bytes, Claimant claimant, const Push& push);
  // To the first lower tier that has room for it, or something to push out that is colder.
  uint64_t Demote(size_t tier, const Resident& resident, Claimant claimant);
  uint64_t Evict(size_t tier, const Resident& resident, Claimant claimant);
  // The last resort.
  uint64_t ClearPinned(size_t tier, uint64_t bytes);

  // allocator_waiting.cc
  // Whether `bytes` more may be dirty.
  [[nodiscard]] bool Admits(uint64_t bytes) const;
  // Counts `bytes` as dirty, if that is admitted, until they are taken back.
  bool Promise(uint64_t bytes);
  void TakeBack(uint64_t bytes) { promised_bytes_ -= bytes; }
  // Calls `attempt`, with no lock held, until it gives anything but ENOSPC. Fails with the backing
  // directory's error when the tiers are full of what that refuses.
  Result<> Await(const std::function<Result<>()>& attempt);
  // Landing has made some dirty data clean.
  void NoteCleaned();
  [[nodiscard]] Pressure pressure() const;
  // Whether it is space that is short, and not the allowance of dirty data.
  [[nodiscard]] bool crowded() const;
  // While this is set the tiers count as full, because their memory may be needed before it could be freed.
  void SetMemoryShort(bool is_short);
  [[nodiscard]] bool memory_short() const { return memory_short_; }
  // Writers on other nodes wait for room, so the tiers count as full for a moment. Fails as Await would.
  Result<> NoteFarWait(Duration waited);

  // On a node of many: has the landing go on that would make room here, or says why none will. It is given
  // how long the writer has waited.
  std::function<Result<>(Duration)> ask_for_room;

 private:
  struct Victim {
    LayoutPtr layout;
    LayoutLock lock;
    Segment* segment = nullptr;  // Null if it is busy, or no longer in the tier.
  };

  // Tells others, for as long as it lives, that a segment is being pushed out.
  class Departure;

  Victim Seize(size_t tier, const Resident& resident, Claimant claimant);
  [[nodiscard]] bool FullElsewhere() const;
  // Frees what it can of clean data, and calls `attempt` as that goes on.
  Result<> ClearAndTry(const std::function<Result<>()>& attempt);
  Result<> CallForLanding(Instant waiting_since);
  std::optional<Error> Hopeless(Instant waiting_since);

  const Settings& settings_;
  Hierarchy& hierarchy_;
  metad::Layouts& layouts_;
  Backlog& backlog_;
  Drains& drains_;
  const tiers::SpeedModel& backing_;
  Mover mover_;

  std::atomic<uint64_t> promised_bytes_ = 0;
  std::atomic<unsigned> waiting_ = 0;
  std::atomic<bool> memory_short_ = false;
  std::atomic<Instant> last_cleaned_{};
  std::atomic<Instant> full_until_{};
  std::atomic<Instant> stalled_since_ = Instant::max();  // Set once a writer has been given an error.
  Mutex mutex_;
  Condition cleaned_;
  Mutex departing_mutex_;
  absl::flat_hash_set<std::pair<FileId, uint64_t>> departing_ PROTECTED_BY(departing_mutex_);
};

}  // namespace tierfs::placement
