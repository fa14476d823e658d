#pragma once

#include <string>
#include <string_view>

#include "base/result.h"

namespace tierfs::cli {

// Turns a configuration file, as some editor saved it, into what a strict TOML parser wants: UTF-8 with no
// byte-order mark, \n between lines, and true and false in lower case. Lines keep their numbers.
Result<std::string> CleanConfigText(std::string_view bytes);

}  // namespace tierfs::cli
