#pragma once

#include <vector>

#include "base/result.h"
#include "cli/config/config.h"
#include "cli/mounting/site.h"

// What tierfs picks when the user does not. These only choose; they create nothing.

namespace tierfs::cli {

inline constexpr std::string_view kDiskTier = "disk";

// The same for the same two directories within one job, so that a command run again finds its records.
Result<Path> DefaultStateFolder(const Site& site);

// Where a tier named "ram" goes when it has no folder.
Path DefaultRamFolder(const Path& state);

// How much a tier takes of a device that has `free_bytes`. Zero if there is no room.
uint64_t DefaultTierBytes(bool in_memory, uint64_t free_bytes);

// RAM, then a local disk, of those that this machine has.
Result<std::vector<fs::TierOptions>> DefaultTiers(const Site& site, const Path& state);

}  // namespace tierfs::cli
