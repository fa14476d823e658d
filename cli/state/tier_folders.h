#pragma once

#include <span>
#include <vector>

#include "base/result.h"
#include "cli/config/config.h"
#include "cli/mounting/site.h"

namespace tierfs::cli {

// Gives each device its resolved folder. Refuses one that is inside the site, not to be trusted, or twice in
// its tier.
Result<std::vector<fs::TierOptions>> ResolveTiers(std::vector<fs::TierOptions> tiers, const Site& site,
                                                  const Path& state);

// Makes the folders that tierfs named, and checks that every tier can be written and fits its device.
Result<> PrepareTierFolders(std::span<const fs::TierOptions> tiers);

// For tiers that the records name. Makes the folders that a reboot took, so that the rest can be recovered.
Result<> RestoreTierFolders(std::span<const fs::TierOptions> tiers);

// Removes the folders that tierfs named, if they are empty.
void RemoveOwnTierFolders(std::span<const fs::TierOptions> tiers);

}  // namespace tierfs::cli
