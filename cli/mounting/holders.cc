#include "cli/mounting/holders.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <algorithm>
#include <vector>

#include "base/bytes.h"
#include "base/system/read_file.h"
#include "base/text.h"
#include "cli/errors.h"
#include "cli/paths.h"

namespace tierfs::cli {
namespace {

// The name rules out other file systems, which might hang. The device rules out what lies under the mount.
bool LeadsInto(const Path& link, const MountEntry& mount) {
  std::error_code error;
  struct statx attributes{};
  return IsWithin(std::filesystem::read_symlink(link, error), mount.point) &&
         statx(AT_FDCWD, link.c_str(), AT_STATX_DONT_SYNC, 0, &attributes) == 0 &&
         makedev(attributes.stx_dev_major, attributes.stx_dev_minor) == mount.device;
}

bool Holds(const Path& process, const MountEntry& mount) {
  std::vector<Path> links = PathsIn(process / "fd");
  links.insert(links.end(), {process / "cwd", process / "root"});
  if (std::ranges::any_of(links, [&](const Path& link) { return LeadsInto(link, mount); })) return true;
  const Result<std::string> maps = ReadSmallFile(process / "maps", 64 * kMiB);
  const std::string device = fmt::format(" {:02x}:{:02x} ", major(mount.device), minor(mount.device));
  return maps && maps->find(device) != std::string::npos;
}

}  // namespace

std::string DescribeHolders(const MountEntry& mount) {
  constexpr size_t kMostNamed = 16;
  std::vector<std::string> holders;
  for (const Path& process : PathsIn("/proc")) {
    const std::string pid = process.filename();
    if (pid.find_first_not_of("0123456789") != std::string::npos || !Holds(process, mount)) continue;
    const Result<std::string> name = ReadSmallFile(process / "comm", kPageBytes);
    if (name) holders.push_back(fmt::format("{} (pid {})", Trim(*name), pid));
  }
  for (const MountEntry& other : ReadMountTable()) {
    const bool below = other.point != mount.point && IsWithin(other.point, mount.point);
    if (below) holders.push_back("the mount at " + other.point.native());
  }
  if (holders.empty()) return "a process that this user cannot see";
  if (holders.size() > kMostNamed) {
    holders[kMostNamed] = fmt::format("and {} more", holders.size() - kMostNamed);
    holders.resize(kMostNamed + 1);
  }
  return fmt::format("{}", fmt::join(holders, ", "));
}

Error StaysMounted(const MountEntry& mount, std::string_view holders) {
  return Fail(
      EBUSY, "{} stays mounted: it is in use by {}; end them or leave the directory, then: tierfs unmount {}",
      mount.point.native(), holders, ShellQuote(mount.point.native()));
}

}  // namespace tierfs::cli
