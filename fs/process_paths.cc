#include "fs/process_paths.h"

#include <algorithm>

#include "base/mount_table.h"
#include "fs/tree_walk.h"

namespace tierfs::fs {
namespace {

constexpr int kMostLinksInAPath = 40;  // As in the kernel.

std::filesystem::path Tidy(const std::filesystem::path& path) {
  const std::filesystem::path normal = path.lexically_normal();
  return normal.has_filename() ? normal : normal.parent_path();
}

}  // namespace

std::filesystem::path ProcessPaths::Resolve(const std::filesystem::path& path) const {
  int links_left = kMostLinksInAPath;
  return Follow(path, links_left);
}

std::filesystem::path ProcessPaths::ResolveParent(const std::filesystem::path& path) const {
  return Tidy(Resolve(path.parent_path()) / path.filename());
}

std::filesystem::path ProcessPaths::Follow(const std::filesystem::path& path, int& links_left) const {
  std::filesystem::path resolved;
  for (const std::filesystem::path& name : path) {
    resolved = Tidy(resolved / name);
    if (const auto target = links_left > 0 ? ReadLink(resolved) : std::nullopt)
      resolved = Follow(resolved.parent_path() / *target, --links_left);
  }
  return resolved;
}

std::optional<std::filesystem::path> ProcessPaths::ReadLink(const std::filesystem::path& path) const {
  if (path == "/proc/self" || path == "/proc/thread-self") return std::to_string(pid_);
  if (std::ranges::count(views_.other_mountpoints, path) != 0) return views_.backing;
  if (IsWithin(path, views_.mountpoint)) {
    const Result<Entry> entry = fs::Resolve(file_system_, path.lexically_relative(views_.mountpoint));
    if (!entry || !S_ISLNK(entry->attr.st_mode)) return std::nullopt;
    const Result<std::string> target = file_system_.ReadLink(entry->node);
    return target ? std::optional(*target) : std::nullopt;
  }
  std::error_code error;
  const std::filesystem::path target = std::filesystem::read_symlink(path, error);
  return error ? std::nullopt : std::optional(target);
}

}  // namespace tierfs::fs
