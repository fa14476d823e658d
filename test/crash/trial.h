#pragma once

#include <cstdint>
#include <optional>

#include "test/crash/promises/history.h"
#include "test/crash/recorder.h"

namespace tierfs::test {

// How the volume is set up.
enum class Setup : uint8_t {
  kBothTiers,   // Nothing lands before a flush.
  kRamOnly,     // So fsync lands.
  kDiskOnly,    // So even what was not fsynced may outlast a reboot.
  kCramped,     // Tiers of one and two segments, so that writes must spill, land and reuse buckets.
  kEager,       // The write trigger.
  kLocality,    // That policy, so that files start in either tier.
  kHot,         // That policy, with cramped tiers, so that writes push each other down.
  kPacked,      // Both tiers compress and deduplicate, and files compress and have twins.
  kPackedDisk,  // Likewise with only the disk, so that fsync vouches for packed pieces.
};
inline constexpr uint64_t kSetups = 9;

struct Trial {
  Sequence sequence;
  Setup setup = Setup::kBothTiers;
  // Of the partial crashes, each moment gets all, or else the next in turn.
  bool all_crashes = false;
  std::optional<SyncKind> ignored;
};

struct Tally {
  uint64_t moments = 0;
  uint64_t recoveries = 0;
  // What the tiers had saved, summed over the steps.
  uint64_t compressed_bytes = 0;
  uint64_t shared_bytes = 0;
};

// Takes the steps, drains and closes. Then crashes at each moment from the last step on (shorter sequences
// have the earlier ones), recovers, and checks the promises. EPROTO names a broken one.
Result<> RunTrial(const Trial& trial, Tally& tally);

}  // namespace tierfs::test
