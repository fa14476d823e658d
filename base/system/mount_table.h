#pragma once

#include <sys/types.h>

#include <filesystem>
#include <string>
#include <string_view>
#include <vector>

namespace tierfs {

struct MountEntry {
  dev_t device = 0;
  std::filesystem::path root;  // What part of the file system it shows: "/" unless it is a bind mount.
  std::filesystem::path point;
  std::string type;
  std::string source;
  std::string options;  // The file system's own, separated by commas.
};

// Reads text in the format of /proc/self/mountinfo, and skips lines that are not.
std::vector<MountEntry> ParseMountTable(std::string_view text);

// Asks no file system, so a dead or hung mount cannot stop it. Empty without /proc.
std::vector<MountEntry> ReadMountTable(const std::filesystem::path& proc = "/proc");

// Whether `path` is `folder` or below it, going by the names alone. Both are absolute and normal.
bool IsWithin(const std::filesystem::path& path, const std::filesystem::path& folder);

}  // namespace tierfs
