#include "cli/mounting/inherited.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <map>

#include "base/system/fd.h"
#include "base/system/mount_table.h"
#include "cli/paths.h"

namespace tierfs::cli {
namespace {

// By descriptor. `type` is S_IFREG or S_IFDIR.
std::map<int, Path> InheritedIn(const Path& folder, mode_t type) {
  std::map<int, Path> found;
  for (const Path& link : PathsIn("/proc/self/fd")) {
    const int fd = std::stoi(link.filename());
    std::error_code error;
    Path target = std::filesystem::read_symlink(link, error);
    struct stat attributes{};
    // Our own all have FD_CLOEXEC. The name comes first, since another file system might hang.
    if (fcntl(fd, F_GETFD) == 0 && target.is_absolute() && IsWithin(target, folder) &&
        fstat(fd, &attributes) == 0 && (attributes.st_mode & S_IFMT) == type && attributes.st_nlink > 0)
      found[fd] = std::move(target);
  }
  return found;
}

}  // namespace

std::vector<std::string> InheritedFilesIn(const Path& folder) {
  std::vector<std::string> paths;
  for (const auto& [fd, path] : InheritedIn(folder, S_IFREG))
    paths.push_back(path.lexically_relative(folder));
  return paths;
}

void ReopenInheritedFolders(const Path& mountpoint) {
  for (const auto& [fd, path] : InheritedIn(mountpoint, S_IFDIR)) {
    const Fd again(open(path.c_str(), (fcntl(fd, F_GETFL) & O_PATH) | O_DIRECTORY | O_CLOEXEC));
    if (again.valid()) dup2(again.get(), fd);
  }
}

}  // namespace tierfs::cli
