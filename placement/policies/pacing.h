#pragma once

#include <cstddef>
#include <cstdint>

#include "placement/policies/policy.h"

// How much background work is done, and when.
namespace tierfs::placement {

// Pushing data out.
inline constexpr size_t kCandidates = 16;
inline constexpr size_t kMostLookedAt = 1024;

// Landing. The shares are those of the tiers that are dirty.
inline constexpr double kFillingShare = 0.5;
inline constexpr double kFullShare = 0.9;
inline constexpr unsigned kMostJobsPerDirectory = 16;
inline constexpr size_t kMostJobsWhileYielding = 2;
// Full tiers call this many files forward at a time, so that no more land early than need to.
inline constexpr size_t kEarlyBatch = 256;
inline constexpr size_t kSwapBatch = 16;
inline constexpr size_t kWindowSegments = 128;
inline constexpr size_t kMostSegmentsInFlight = 8;

// The organizer.
inline constexpr size_t kMovesAtOnce = 4;
inline constexpr size_t kMostChores = 16384;
// This many changed scores do not wait for the timer.
inline constexpr size_t kManyOffers = 64;

// While the job is busy, moves are few and spaced out.
constexpr size_t MovesInBatch(bool job_is_busy) { return job_is_busy ? 2 : 16; }

// Whether a segment in a lower tier is looked at for a move up.
inline bool MayRise(const Policy& policy, const metad::Heat& heat, bool dirty) {
  // Writing a segment and reading it back is not yet a habit.
  constexpr uint32_t kReferencesToRise = 3;
  return heat.references >= kReferencesToRise && (dirty ? policy.promotes_dirty : policy.promotes_clean);
}

// Whether a segment moves down to free room for the next burst.
inline bool YieldsToBursts(const Policy& policy, Moment cools_at, bool dirty, Moment now) {
  // Clean data that is expected to be read this often stays where it is.
  constexpr double kHotReuse = 5;
  return policy.frees_room_between_bursts && (dirty || Reuse(cools_at, now) < kHotReuse);
}

}  // namespace tierfs::placement
