#pragma once

#include <string_view>

#include "base/result.h"
#include "cli/config/config.h"
#include "cli/config/options.h"

namespace tierfs::cli {

// Checks every key, and keeps those of `groups`, so that one file serves all commands. Errors name the line.
Result<Config> ParseConfig(std::string_view bytes, OptionGroups groups);

// The same for a file of at most 1 MiB.
Result<Config> ReadConfigFile(const Path& file, OptionGroups groups);

}  // namespace tierfs::cli
