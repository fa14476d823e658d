#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace tierfs::simulator {

struct TierReport {
  std::string name;
  uint64_t capacity_bytes = 0;
  uint64_t peak_bytes = 0;
  uint64_t hits = 0;  // A read that several tiers served counts for the slowest.
  uint64_t read_bytes = 0;
  uint64_t written_bytes = 0;
  friend bool operator==(const TierReport&, const TierReport&) = default;
};

// What came of one replay.
struct Report {
  uint64_t reads = 0;
  uint64_t writes = 0;
  uint64_t misses = 0;  // Reads that fetched from the backing directory, or waited for a prefetch to.

  double job_seconds = 0;      // Until the last request has ended.
  double drain_seconds = 0;    // From then until all has landed.
  double waiting_seconds = 0;  // Within requests, over all threads.

  std::vector<TierReport> tiers;
  uint64_t backing_read_bytes = 0;
  uint64_t backing_written_bytes = 0;
  uint64_t promoted_bytes = 0;
  uint64_t demoted_bytes = 0;
  uint64_t prefetched_bytes = 0;
  uint64_t prefetched_and_read_bytes = 0;

  [[nodiscard]] uint64_t requests() const { return reads + writes; }
  [[nodiscard]] double seconds() const { return job_seconds + drain_seconds; }
  friend bool operator==(const Report&, const Report&) = default;
};

}  // namespace tierfs::simulator
