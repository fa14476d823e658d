#pragma once

#include <absl/container/btree_set.h>

#include <cstdint>
#include <optional>
#include <vector>

namespace tierfs::tiers {

// What a pool knows of each chunk, the space of one largest bucket. It costs a few bytes for each chunk that
// was ever used. Not thread-safe.
//
//   vacant --Occupy--> busy --MakeIdle--> idle
//   vacant <--Vacate-- busy <--TakeIdle-- idle
class ChunkTable {
 public:
  struct Chunk {
    uint16_t pages_written = 0;  // While it was cold.
    bool vacant : 1 = true;      // It has no blocks and does not count against the limit.
    bool backed : 1 = false;     // All its blocks are reserved, so its mapping cannot raise SIGBUS.
    bool warm : 1 = false;       // Its pages are mapped.
  };

  // Grows the table as needed.
  Chunk& operator[](uint64_t index);

  // The lowest vacant chunk. It may lie beyond the pool's capacity.
  uint64_t FirstVacant();
  void Occupy(uint64_t index);
  void Vacate(uint64_t index);

  void MakeIdle(uint64_t index);
  // The one to use next: warm before cold, then the lowest, so that the same few are used again and again.
  std::optional<uint64_t> TakeBestIdle();
  // The one to give back first.
  std::optional<uint64_t> TakeWorstIdle();
  std::optional<uint64_t> TakeColdIdle();
  // False if that chunk is not idle.
  bool TakeIdle(uint64_t index);

  // Chunks that are not vacant.
  [[nodiscard]] uint64_t occupied() const { return occupied_; }
  [[nodiscard]] uint64_t warm_idle() const { return warm_idle_.size(); }

 private:
  std::vector<Chunk> chunks_;
  absl::btree_set<uint64_t> warm_idle_;
  absl::btree_set<uint64_t> cold_idle_;
  uint64_t none_vacant_below_ = 0;
  uint64_t occupied_ = 0;
};

}  // namespace tierfs::tiers
