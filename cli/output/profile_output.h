#pragma once

#include <optional>
#include <string>
#include <vector>

#include "cli/config/config.h"
#include "tiers/models/profiler.h"

// From measured directories to a configuration.

namespace tierfs::cli {

struct MeasuredFolder {
  Path dir;
  tiers::Profile profile;
};

struct ProposedTier {
  std::string name;
  uint64_t capacity_bytes = 0;
  MeasuredFolder folder;
};

struct Proposal {
  std::vector<ProposedTier> tiers;  // Fastest first.
  std::optional<MeasuredFolder> backing;
};

// A tier for each folder. Folders on one device, or in memory, share what a default tier would take.
Result<std::vector<ProposedTier>> ProposeTiers(std::vector<MeasuredFolder> folders);

// A whole configuration file. The tiers' folders must have UTF-8 names.
std::string ProposalToml(const Proposal& proposal);

}  // namespace tierfs::cli
