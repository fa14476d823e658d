#pragma once

#include <span>
#include <string_view>
#include <vector>

#include "base/result.h"
#include "cli/config/values.h"
#include "fs/volume.h"

// A tier as the user describes it.

namespace tierfs::cli {

// The one tier that needs no folder.
inline constexpr std::string_view kRamTier = "ram";

struct TierSpec {
  fs::TierOptions tier;
  fs::DeviceOptions own;  // The tier's only device, or else the speeds and emulation of those that give none.
};

// A [[tier]] table takes both kinds of keys, and a [[tier.device]] table the second.
std::span<const TableKey<fs::TierOptions>> AllTierKeys();
std::span<const TableKey<fs::DeviceOptions>> AllDeviceKeys();

// At least a segment.
Result<uint64_t> ParseCapacity(std::string_view text);

// NAME:SIZE[:DIR]
Result<TierSpec> ParseTier(std::string_view text);

// Refuses a device that is incomplete, or whose folder the tier has already. A simulated one needs none.
Result<> AddDevice(fs::TierOptions& tier, fs::DeviceOptions device, bool simulated = false);

// Refuses a tier that is incomplete, or whose name is taken.
Result<> AddTier(std::vector<fs::TierOptions>& tiers, TierSpec spec, bool simulated);

}  // namespace tierfs::cli
