#pragma once

#include <span>
#include <string_view>
#include <vector>

#include "base/result.h"
#include "cli/config/values.h"
#include "fs/volume.h"

// A rule as the user describes it.

namespace tierfs::cli {

// Stands for `pin = true` until the tiers are known. No tier can have this name.
inline constexpr std::string_view kFastestTier = "(fastest)";

// The keys of a [[rule]] table.
std::span<const TableKey<placement::Rule>> AllRuleKeys();

// Gives kFastestTier its name, and refuses rules that cannot hold with these tiers.
Result<> BindRules(placement::Settings& settings, std::span<const fs::TierOptions> tiers);

}  // namespace tierfs::cli
