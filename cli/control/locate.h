#pragma once

#include <map>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "base/result.h"
#include "base/system/mount_table.h"
#include "cli/config/config.h"

// From the paths that a command was given to their mounts, and back.

namespace tierfs::cli {

// A path inside a mount.
struct Located {
  MountEntry mount;
  Path resolved;
  std::string relative;  // To the backing directory; "" for its top.
};

Result<Located> Locate(const Path& path);
// Also refuses a path that does not exist.
Result<Located> LocateExisting(const Path& path);

// The same for a command's operands, by the state folder of their mount.
using PlacesByState = std::map<Path, std::vector<Located>>;
Result<PlacesByState> LocateAll(std::span<const std::string> operands);

std::vector<std::string> RelativePaths(std::span<const Located> places);
// As words for a shell. Nothing if they are too many for a message.
std::optional<std::string> QuoteIfFew(std::span<const Located> places);
// A path that the daemon gave at or below `place`, as find would show it: the operand, then the rest.
std::string AsTyped(const std::string& operand, const Located& place, const std::string& path);

}  // namespace tierfs::cli
