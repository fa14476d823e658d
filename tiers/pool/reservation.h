#pragma once

#include <absl/container/btree_set.h>
#include <absl/container/flat_hash_map.h>

#include <memory>
#include <string>

#include "base/env/mutex.h"
#include "tiers/pool/claim_file.h"
#include "tiers/pool/pool.h"

namespace tierfs::tiers {

// One job's share of a device that other jobs use too. It is a claim file beside the pool, which says how
// much is reserved, whether its owner lives, and which chunks of the pool hold nothing dirty. Unless it is
// released, the claim stays behind as a dead job's. Safe for concurrent use.
class Reservation {
 public:
  // Under the device's lock: reclaims what it can of dead jobs' clean space if that is needed, and reserves
  // the pool's capacity. ENOSPC, explained, if there is no room; a claim that this pool has from before a
  // restart is never refused. Call it before the pool is opened. At first every chunk counts as dirty.
  static Result<std::unique_ptr<Reservation>> Take(const PoolSpec& spec);

  // Call before any record says that the bucket at `offset` holds dirty data. Calls are counted.
  Result<> Guard(uint64_t offset);
  // Call once no record that a crash could bring back says so.
  void Unguard(uint64_t offset);
  // Whether Publish has anything new to say.
  [[nodiscard]] bool stale() const;
  // Lets others reclaim, should this job die, the chunks that nothing guards now.
  Result<> Publish();
  // Removes the claim, once the pool is gone.
  Result<> Release();

 private:
  explicit Reservation(ClaimFile owned);
  [[nodiscard]] uint64_t GroupSize(uint64_t first) const;
  Result<> Unmark(uint64_t chunk);
  void MarkUnguarded(uint64_t first) REQUIRES(claim_mutex_, mutex_);

  const ClaimFile::Shape shape_;
  IoMutex claim_mutex_;  // Held while the claim is written and synced. Taken before `mutex_`.
  ClaimFile claim_ PROTECTED_BY(claim_mutex_);
  mutable Mutex mutex_;  // Never held across a system call.
  // kClean from before that is written until its removal is durable. Changed only with both locks.
  std::string marks_;
  absl::flat_hash_map<uint64_t, uint64_t> guards_ PROTECTED_BY(mutex_);  // Counts, by chunk.
  // By first chunk: those that may have marks to gain.
  absl::btree_set<uint64_t> stale_groups_ PROTECTED_BY(mutex_);
};

}  // namespace tierfs::tiers
