#pragma once

#include <optional>
#include <span>

#include "placement/policies/decision.h"

// From the state of a segment and its file to a tier.
namespace tierfs::placement {

// Bytes of one segment that need a bucket.
struct Candidate {
  uint64_t bytes = 0;
  uint64_t segment_bytes = 0;
  bool dirty = false;
  metad::Heat heat;
  uint64_t file_bytes = 0;
  uint64_t end = 0;            // In its file, which it may lengthen.
  size_t top = 0;              // The first tier that its file may use.
  std::optional<size_t> home;  // The tier that holds the nearest part of its file.
};

// What the policy would do with it.
Decision ChooseFor(const Candidate& candidate, const Policy& policy, std::span<const TierView> tiers,
                   tiers::Speed backing, Moment now);

// What cools before this makes way for a segment with this heat that is foreseen to be read.
Moment MakesWayForForecast(metad::Heat heat, std::optional<Moment> spares_since, Moment now);

// The tier that holds most of a file, among those from `top` on that have room for all of it.
std::optional<size_t> TierToGatherIn(std::span<const TierView> tiers, size_t top,
                                     std::span<const uint64_t> held_bytes, bool dirty);

// The page cache can make a disk look faster than memory. The user's order stands.
tiers::Speed SlowerThan(tiers::Speed above, tiers::Speed observed);

// How much of a tier may be pinned. The last keeps some room for writers.
uint64_t PinAllowanceOf(uint64_t capacity_bytes, uint64_t segment_bytes, bool is_last);

}  // namespace tierfs::placement
