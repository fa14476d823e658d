#pragma once

#include <string_view>

#include "base/result.h"

namespace tierfs::cli {

// Shows one frame, of whole printable lines, on standard output. On a terminal it takes the place of the
// last one, cut to fit. Elsewhere a blank line follows it. No setting of the terminal is left to restore.
Result<> ShowFrame(std::string_view frame);

}  // namespace tierfs::cli
