#pragma once

#include <string>
#include <string_view>

#include "base/result.h"

// Where a result goes. Paths are relative to the mount. Errors are EINVAL, explained.

namespace tierfs::pipeline {

// Fills in {path}, {dir}, {name} and {stem}. Fails unless that gives a file in the mount other than `input`.
Result<std::string> OutputPath(std::string_view pattern, std::string_view input);

// Fails for a pattern that is wrong whatever the input.
Result<> CheckOutput(std::string_view pattern);

}  // namespace tierfs::pipeline
