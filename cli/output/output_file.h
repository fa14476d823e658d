#pragma once

#include <string_view>

#include "base/result.h"
#include "cli/config/config.h"

// A file that an option names for a command's output.

namespace tierfs::cli {

inline constexpr std::string_view kStandardOutput = "-";

// Either may not exist yet.
bool AreSameFile(const Path& a, const Path& b);

// Refuses a pool, and anything in a state folder, of whichever mount.
Result<> CheckSparesMounts(const Path& output);

// For before the work, which may be long. It includes the above, and leaves the file as it is.
Result<> CheckOutputFile(const Path& output);

Result<> SaveOutput(const Path& output, std::string_view text);

}  // namespace tierfs::cli
