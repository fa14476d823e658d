#pragma once

#include "base/result.h"
#include "cli/config/config.h"
#include "tools/simulator/setup.h"

namespace tierfs::cli {

// The mount that the options describe, with a model for every device. Nothing of this machine goes into it.
Result<simulator::Setup> SimulationSetupOf(Config config);

// The keys that are set, and that a simulation has no model of.
std::vector<std::string_view> UnsimulatedKeys(const Config& config);

}  // namespace tierfs::cli
