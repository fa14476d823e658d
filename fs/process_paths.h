#pragma once

#include <sys/types.h>

#include <filesystem>
#include <optional>

#include "fs/file_system.h"

namespace tierfs::fs {

// Follows symbolic links as another process would. It serves a request of that process, so it asks the file
// system itself about the mount, and never the kernel, which may hold a lock for the request.
class ProcessPaths {
 public:
  ProcessPaths(pid_t pid, FileSystem& file_system, const std::filesystem::path& mountpoint)
      : pid_(pid), file_system_(file_system), mountpoint_(mountpoint) {}

  // `path` is absolute, and need not exist. The result has no dots and no slash at its end.
  [[nodiscard]] std::filesystem::path Resolve(const std::filesystem::path& path) const;
  // Likewise, but leaves a link that is the last name, as a rename does.
  [[nodiscard]] std::filesystem::path ResolveParent(const std::filesystem::path& path) const;

  [[nodiscard]] const std::filesystem::path& mountpoint() const { return mountpoint_; }

 private:
  std::filesystem::path Follow(const std::filesystem::path& path, int& links_left) const;
  [[nodiscard]] std::optional<std::filesystem::path> ReadLink(const std::filesystem::path& path) const;

  pid_t pid_;
  FileSystem& file_system_;
  const std::filesystem::path& mountpoint_;
};

}  // namespace tierfs::fs
