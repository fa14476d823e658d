#pragma once

#include <span>
#include <string>
#include <vector>

#include "base/result.h"
#include "cli/config/config.h"
#include "cli/config/options.h"

namespace tierfs::cli {

// The values that the command line gave for one option.
struct GivenFlag {
  const Option* option = nullptr;
  std::vector<std::string> values;
};

// The options of `groups`, from the configuration file, then the environment, then `flags`.
Result<Config> GatherConfig(OptionGroups groups, std::span<const GivenFlag> flags);

}  // namespace tierfs::cli
