#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "base/env/clock.h"

namespace tierfs::insight {

// A quantity's mean over each step of a history.
using Series = std::vector<uint64_t>;

// A tier over the life of a mount.
struct TierHistory {
  std::string name;
  bool in_memory = false;
  uint64_t capacity_bytes = 0;
  uint64_t peak_bytes = 0;
  Duration full{};      // With nine tenths or more of its room in use.
  Duration squeezed{};  // The part of `full` in which memory was short, and left it less than its capacity.
  Series used_bytes;
  Series dirty_bytes;
};

// How things stood during one stretch of time.
struct Stretch {
  struct Tier {
    uint64_t used_bytes = 0;
    uint64_t dirty_bytes = 0;
  };

  // Each a second.
  uint64_t read_bytes = 0;
  uint64_t written_bytes = 0;
  uint64_t fetched_bytes = 0;
  uint64_t landed_bytes = 0;
  uint64_t blocked_ns = 0;
  uint64_t requests = 0;
  uint64_t backing_requests = 0;
  std::vector<Tier> tiers;  // As many as the history has.
};

// A mount's life in steps of equal length, of which the last may be unfinished. When they become too many,
// neighbours are joined, so a history takes the same room after a month as after a minute.
struct History {
  static constexpr size_t kMostSteps = 240;
  static constexpr Duration kFirstStep = std::chrono::milliseconds(100);

  // Makes it `until` long.
  void Extend(Duration until, const Stretch& stretch);
  // Adds up another node's, which began at the same time. Tiers are matched by name.
  void Add(History other);

  Duration step = kFirstStep;
  Duration length{};
  // As in a Stretch.
  Series read_bytes;
  Series written_bytes;
  Series fetched_bytes;
  Series landed_bytes;
  Series blocked_ns;
  Series requests;
  Series backing_requests;
  std::vector<TierHistory> tiers;
};

}  // namespace tierfs::insight
