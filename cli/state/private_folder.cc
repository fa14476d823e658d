#include "cli/state/private_folder.h"

#include <sys/stat.h>
#include <unistd.h>

#include "base/system/mount_table.h"
#include "cli/errors.h"
#include "cli/paths.h"

namespace tierfs::cli {
namespace {

std::string OwnPrefix() { return fmt::format("tierfs-{}-", geteuid()); }

bool AllMayWrite(const Path& folder) {
  struct stat attributes{};
  return stat(folder.c_str(), &attributes) == 0 && (attributes.st_mode & S_IWOTH) != 0;
}

Error Linked(const Path& path) {
  return Fail(EPERM,
              "{} is a symbolic link, which anybody could have put there; remove it, or give a real folder",
              path.native());
}

Error Foreign(const Path& path, uid_t owner) {
  return Fail(EPERM, "{} belongs to another user (uid {}); give a folder of your own with --state or --tier",
              path.native(), owner);
}

}  // namespace

Result<Path> ResolveTrusted(const Path& path) {
  Path shared;  // The folder on the way that all may write to.
  return Resolve(path, [&](const Path& step) -> Result<> {
    struct stat attributes{};
    if (!step.has_relative_path() || lstat(step.c_str(), &attributes) != 0) return {};
    if (AllMayWrite(step.parent_path())) {
      if (S_ISLNK(attributes.st_mode)) return Linked(step);
      shared = step.parent_path();
    }
    const bool exposed = !shared.empty() && IsWithin(step.parent_path(), shared);
    if (exposed && attributes.st_uid != geteuid() && attributes.st_uid != 0)
      return Foreign(step, attributes.st_uid);
    return {};
  });
}

Result<> MakePrivateFolder(const Path& path) {
  struct stat attributes{};
  if ((mkdir(path.c_str(), S_IRWXU) != 0 && errno != EEXIST) || lstat(path.c_str(), &attributes) != 0) {
    const int code = errno;
    return Fail(code, "cannot make the folder {}: {}; give one in a directory that you can write to",
                path.native(), Cause(code));
  }
  if (S_ISLNK(attributes.st_mode)) return Linked(path);
  if (!S_ISDIR(attributes.st_mode))
    return Fail(ENOTDIR, "{} is not a directory; check the path", path.native());
  if (attributes.st_uid != geteuid()) return Foreign(path, attributes.st_uid);
  // A folder that holds other things may be meant to be seen, so its mode is not ours to change.
  std::error_code ignored;
  if (std::filesystem::is_empty(path, ignored) && chmod(path.c_str(), S_IRWXU) == 0) return {};
  if ((attributes.st_mode & (S_IWGRP | S_IWOTH)) == 0) return {};
  return Fail(EPERM, "other users may write to {}; give a private folder, or a new one", path.native());
}

Result<> RestoreFolder(const Path& dir) {
  TRY(ResolveTrusted(dir));
  Path folder;
  // A failure shows when the folder is used.
  for (const Path& name : dir) mkdir((folder /= name).c_str(), S_IRWXU);
  TRY(ResolveTrusted(dir));  // Somebody may have got there in between.
  return {};
}

Path OwnFolder(const Path& place, std::string_view label) {
  return place / (OwnPrefix() + std::string(label));
}

bool IsOwnFolder(const Path& path) { return path.filename().native().starts_with(OwnPrefix()); }

void RemoveIfOwnFolder(const Path& path) {
  if (IsOwnFolder(path)) rmdir(path.c_str());
}

}  // namespace tierfs::cli
