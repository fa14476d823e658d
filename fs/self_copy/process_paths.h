#pragma once

#include <absl/container/flat_hash_map.h>
#include <sys/types.h>

#include <filesystem>
#include <optional>
#include <vector>

#include "fs/file_system.h"

namespace tierfs::fs {

// The directories in which this machine shows a volume's files.
struct Views {
  // Whether a file has one path in the mount and another outside it.
  [[nodiscard]] bool differ() const { return !mountpoint.empty() && mountpoint != backing; }

  std::filesystem::path backing;
  std::filesystem::path mountpoint;  // Empty if there is no mount.
  std::vector<std::filesystem::path> other_mountpoints;
};

// Follows symbolic links as another process would. It serves a request of that process, so it asks the file
// system itself about the mount, and never the kernel, which may hold a lock for the request. A bind mount
// counts as a link to what it shows, and another rank's mountpoint as one to the backing directory.
class ProcessPaths {
 public:
  ProcessPaths(pid_t pid, MetadataService& file_system, const Views& views);

  // `path` is absolute, and need not exist. The result has no dots and no slash at its end.
  [[nodiscard]] std::filesystem::path Resolve(const std::filesystem::path& path) const;
  // Likewise, but leaves a link that is the last name, as a rename does.
  [[nodiscard]] std::filesystem::path ResolveParent(const std::filesystem::path& path) const;

 private:
  std::filesystem::path Follow(const std::filesystem::path& path, int& links_left) const;
  [[nodiscard]] std::optional<std::filesystem::path> ReadLink(const std::filesystem::path& path) const;

  pid_t pid_;
  MetadataService& file_system_;
  const Views& views_;
  absl::flat_hash_map<std::string, std::filesystem::path> aliases_;  // By mountpoint.
};

}  // namespace tierfs::fs
