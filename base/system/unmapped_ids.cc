#include "base/system/unmapped_ids.h"

#include <sys/stat.h>
#include <unistd.h>

#include <cstdint>
#include <fstream>
#include <optional>

namespace tierfs {
namespace {

// The id that unmapped ones read as. None if it is also a real one, as it is outside any namespace.
std::optional<uint32_t> IdOfUnmapped(const char* overflow_file, const char* map_file) {
  uint32_t overflow = 0;
  std::ifstream map(map_file);
  if (!(std::ifstream(overflow_file) >> overflow) || !map) return std::nullopt;
  for (uint64_t first = 0, outside = 0, count = 0; map >> first >> outside >> count;) {
    if (overflow >= first && overflow < first + count) return std::nullopt;
  }
  return overflow;
}

}  // namespace

uid_t ShownOwner(uid_t owner, mode_t mode) {
  static const auto kUnmapped = IdOfUnmapped("/proc/sys/kernel/overflowuid", "/proc/self/uid_map");
  return owner == kUnmapped && (mode & (S_IWGRP | S_IWOTH)) != 0 ? geteuid() : owner;
}

bool IsUnmappedGroup(gid_t group) {
  static const auto kUnmapped = IdOfUnmapped("/proc/sys/kernel/overflowgid", "/proc/self/gid_map");
  return group == kUnmapped;
}

gid_t ShownGroup(gid_t group) { return IsUnmappedGroup(group) ? getegid() : group; }

}  // namespace tierfs
