#pragma once

#include <absl/container/btree_set.h>

#include <cstdint>
#include <optional>
#include <vector>

#include "tiers/pool/pool.h"

namespace tierfs::tiers {

// The free parts of the chunks that have been split, a chunk being the space of one largest bucket. Whole
// chunks are the caller's business. Memory grows with the number of free parts alone. Not thread-safe.
class BuddyAllocator {
 public:
  explicit BuddyAllocator(uint32_t chunk_bytes);

  // A bucket of exactly `size`, a power of two, cut from the smallest free part that holds it.
  std::optional<Bucket> Take(uint32_t size);
  // Takes this very bucket. False if some of it is not free.
  bool TakeAt(Bucket bucket);
  // Frees all of `outer` but `kept`, which lies in it.
  void FreeAround(Bucket outer, Bucket kept);
  // True if that leaves the whole chunk free, which is then the caller's again.
  [[nodiscard]] bool Free(Bucket bucket);

 private:
  absl::btree_set<uint64_t>& FreeOffsets(uint32_t size);

  uint32_t chunk_bytes_;
  std::vector<absl::btree_set<uint64_t>> free_offsets_;  // By size, from one page up.
};

}  // namespace tierfs::tiers
