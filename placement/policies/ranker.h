#pragma once

#include <algorithm>
#include <atomic>
#include <optional>

#include "placement/policies/eviction.h"
#include "placement/policies/policy.h"
#include "placement/policies/spread.h"

namespace tierfs::placement {

// Ranks the segments of one hierarchy under an eviction rule. Safe for concurrent use.
class Ranker {
 public:
  struct Ranking {
    Moment cools_at = 0;  // With its policy's weight.
    double rank = 0;
  };

  // `eviction` is a position in AllEvictions.
  explicit Ranker(size_t eviction) : eviction_(AllEvictions()[eviction]) {}

  // A segment that has just come in has no `rank` yet.
  Ranking Rank(const Policy& policy, const metad::Heat& heat, uint64_t file_bytes, Moment now,
               std::optional<double> rank) {
    const metad::Heat counted = policy.counted(heat);
    const Moment cools_at = counted.CoolsAt(policy.weight(file_bytes));
    return {.cools_at = counted.references == 0 ? now : cools_at,
            .rank = eviction_.rank({.heat = counted,
                                    .now = now,
                                    .cools_at = cools_at,
                                    .first = !rank,
                                    .rank = rank.value_or(0),
                                    .last_evicted = last_evicted_,
                                    .noise = rank ? 0 : Scramble(draws_++)})};
  }

  void NoteEvicted(double rank) {
    last_evicted_.store(std::max<double>(last_evicted_, rank), std::memory_order_relaxed);
  }

 private:
  const Eviction& eviction_;
  std::atomic<uint64_t> draws_ = 0;
  std::atomic<double> last_evicted_ = 0;
};

}  // namespace tierfs::placement
