#include "fs/self_copy/process_paths.h"

#include <fmt/core.h>

#include "base/bytes.h"
#include "base/system/mount_table.h"
#include "base/system/read_file.h"
#include "fs/admin/tree_walk.h"

namespace tierfs::fs {
namespace {

constexpr int kMostLinksInAPath = 40;  // As in the kernel.

std::filesystem::path Tidy(const std::filesystem::path& path) {
  const std::filesystem::path normal = path.lexically_normal();
  return normal.has_filename() ? normal : normal.parent_path();
}

// The mount that `path` lies in.
const MountEntry* MountOf(const std::filesystem::path& path, const std::vector<MountEntry>& table) {
  const MountEntry* found = nullptr;
  for (const MountEntry& mount : table) {
    if (IsWithin(path, mount.point) && (found == nullptr || IsWithin(mount.point, found->point)))
      found = &mount;
  }
  return found;
}

}  // namespace

ProcessPaths::ProcessPaths(pid_t pid, MetadataService& file_system, const Views& views)
    : pid_(pid), file_system_(file_system), views_(views) {
  const std::vector<MountEntry> ours = ReadMountTable();
  const Result<std::string> text = ReadSmallFile(fmt::format("/proc/{}/mountinfo", pid), 64 * kMiB);
  const std::vector<MountEntry> theirs = text ? ParseMountTable(*text) : ours;
  for (const std::filesystem::path& view : {views.backing, views.mountpoint}) {
    const MountEntry* own = MountOf(view, ours);
    for (const MountEntry& mount : theirs) {
      if (own == nullptr || mount.device != own->device || IsWithin(view, mount.point)) continue;
      const std::filesystem::path root = Tidy(own->root / view.lexically_relative(own->point));
      if (IsWithin(mount.root, root)) {
        aliases_[mount.point.native()] = view / mount.root.lexically_relative(root);
      } else if (IsWithin(root, mount.root)) {
        aliases_[(mount.point / root.lexically_relative(mount.root)).native()] = view;
      }
    }
  }
  for (const std::filesystem::path& other : views.other_mountpoints) aliases_[other.native()] = views.backing;
}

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
  if (const auto alias = aliases_.find(path.native()); alias != aliases_.end()) return alias->second;
  if (IsWithin(path, views_.mountpoint)) {
    const Result<Entry> entry = fs::Resolve(file_system_, path.lexically_relative(views_.mountpoint));
    if (!entry || !S_ISLNK(entry->attr.st_mode)) return std::nullopt;
    const Result<std::string> target = file_system_.ReadLink(entry->inode);
    return target ? std::optional(*target) : std::nullopt;
  }
  std::error_code error;
  const std::filesystem::path target = std::filesystem::read_symlink(path, error);
  return error ? std::nullopt : std::optional(target);
}

}  // namespace tierfs::fs
