#pragma once

#include <cstdint>
#include <memory>

#include "base/result.h"
#include "tiers/pool/pool.h"

namespace tierfs::tiers {

// One job's share of a device that other jobs use too. It is a claim file beside the pool, which says how
// much is reserved, whether its owner lives, and which chunks of the pool hold nothing dirty. Safe for
// concurrent use.
class Reservation {
 public:
  // Under the device's lock: reclaims what it can of dead jobs' clean space if that is needed, and reserves
  // the pool's capacity. ENOSPC, explained, if there is no room; a claim that this pool has from before a
  // restart is never refused. Call it before the pool is opened. At first every chunk counts as dirty.
  static Result<std::unique_ptr<Reservation>> Take(const PoolSpec& spec);
  // Leaves the claim behind, as a dead job's.
  ~Reservation();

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
  struct State;
  explicit Reservation(std::unique_ptr<State> state);
  std::unique_ptr<State> state_;
};

}  // namespace tierfs::tiers
