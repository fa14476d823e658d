#pragma once

#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "base/result.h"
#include "cli/config/config.h"

namespace tierfs::cli {

// Empty if it is not set.
std::string Environment(const std::string& variable);

// The value of an option. A leading ~/ is the home directory, since no shell expands it after a colon.
Result<Path> ParsePath(std::string_view text);

// Absolute, with no symbolic link, "." or "..". Unlike realpath it passes through what is missing or on a
// dead mount, going by the names there. `inspect` sees each name on the way, links included, and may refuse.
Result<Path> Resolve(const Path& path, const std::function<Result<>(const Path&)>& inspect = {});

// Like IsWithin, but also sees through bind mounts.
bool IsReachedThrough(const Path& path, const Path& folder);

// A directory that this user may list, or also change. `role` names it in the error.
Result<> CheckReadableDirectory(std::string_view role, const Path& path);
Result<> CheckWritableDirectory(std::string_view role, const Path& path);

// What a folder holds. Empty if it cannot be read.
std::vector<Path> PathsIn(const Path& folder);

// Sixteen hexadecimal digits that stand for `text` in a file name.
std::string Digest(std::string_view text);

}  // namespace tierfs::cli
