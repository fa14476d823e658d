#pragma once

#include <cstdint>
#include <span>
#include <string_view>

#include "metad/layout/heat.h"

namespace tierfs::placement {

// A segment that has just come into the tiers, or been used.
struct Use {
  const metad::Heat& heat;  // With this use in it.
  metad::Moment now = 0;
  metad::Moment cools_at = 0;  // By that heat, and the weight of its file's policy.
  bool first = false;          // It has just come in, and has no rank yet.
  double rank = 0;
  double last_evicted = 0;  // The rank of the segment that left last.
  uint64_t noise = 0;       // A fresh random number.
};

// Ranks segments. The lowest leaves its tier first.
struct Eviction {
  std::string_view name;
  double (*rank)(const Use& use) = nullptr;
};

// The first is the default. Records hold positions in this list, so add to its end.
std::span<const Eviction> AllEvictions();

}  // namespace tierfs::placement
