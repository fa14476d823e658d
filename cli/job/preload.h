#pragma once

#include <string>
#include <utility>
#include <vector>

#include "base/result.h"

namespace tierfs::cli {

using Variables = std::vector<std::pair<std::string, std::string>>;

// What to set in this environment for programs to load the preload library, beside any that they load
// already.
Result<Variables> PreloadVariables();

}  // namespace tierfs::cli
