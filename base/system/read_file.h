#pragma once

#include <cstddef>
#include <filesystem>
#include <string>

#include "base/result.h"

namespace tierfs {

// All of a file, a pipe or an entry of /proc. EFBIG if it holds more than `most_bytes`.
Result<std::string> ReadSmallFile(const std::filesystem::path& path, size_t most_bytes);

}  // namespace tierfs
