#include "cli/mounts.h"

#include <sys/vfs.h>
#include <unistd.h>

#include "base/text.h"
#include "cli/errors.h"
#include "cli/mount_rights.h"
#include "cli/paths.h"
#include "fs/emulator/emulator.h"
#include "fs/fuse/mount.h"

namespace tierfs::cli {
namespace {

std::optional<MountEntry> TopMountIfOf(std::string_view type, const Path& path) {
  const std::vector<MountEntry> table = ReadMountTable();
  const MountEntry* top = nullptr;
  for (const MountEntry& mount : table) {
    if (IsWithin(path, mount.point) && (top == nullptr || IsWithin(mount.point, top->point))) top = &mount;
  }
  if (top == nullptr || top->type != type) return std::nullopt;
  return *top;
}

}  // namespace

std::optional<MountEntry> MountHolding(const Path& path) { return TopMountIfOf(fs::kMountType, path); }

std::optional<MountEntry> EmulatorHolding(const Path& path) {
  return TopMountIfOf(fs::emulator::kMountType, path);
}

std::vector<MountEntry> MountsOf(const Path& state) {
  std::vector<MountEntry> table = ReadMountTable();
  std::erase_if(table, [&](const MountEntry& mount) {
    return mount.type != fs::kMountType || mount.source != state.native();
  });
  return table;
}

bool IsDead(const MountEntry& mount) {
  // Unlike stat, this is never answered from the kernel's cache.
  struct statfs ignored{};
  return statfs(mount.point.c_str(), &ignored) != 0 && (errno == ENOTCONN || errno == ECONNABORTED);
}

bool IsOnTop(const MountEntry& mount) {
  const std::optional<MountEntry> top = MountHolding(mount.point);
  return top && top->device == mount.device;
}

Result<> DetachMountsOf(const Path& state) {
  for (const MountEntry& mount : MountsOf(state)) {
    if (IsOnTop(mount)) TRY(fs::Unmount(mount.point, /*lazy=*/true));
  }
  return {};
}

Result<> DetachDeadMountsOf(const Path& state) {
  for (const MountEntry& mount : MountsOf(state)) {
    if (IsOnTop(mount) && IsDead(mount)) TRY(fs::Unmount(mount.point, /*lazy=*/true));
  }
  return {};
}

Result<Located> Locate(const Path& path) {
  Path resolved = TRY(Resolve(path));
  std::optional<MountEntry> mount = MountHolding(resolved);
  if (!mount && EmulatorHolding(resolved))
    return Fail(ENOENT, "{} is on an emulated device, which has no tiers; only status and unmount apply",
                path.native());
  if (!mount && JoinNamespaceHolding(resolved)) return Locate(path);
  if (!mount) {
    return Fail(ENOENT, "{} is not in a tierfs mount; `findmnt -t {}` lists the mounts", path.native(),
                fs::kMountType);
  }
  Path inside = mount->root;
  if (resolved != mount->point) inside /= resolved.lexically_relative(mount->point);
  return Located{
      .mount = *std::move(mount), .resolved = std::move(resolved), .relative = inside.relative_path()};
}

Result<Located> LocateExisting(const Path& path) {
  Located place = TRY(Locate(path));
  // The top always exists, and asking might wait for the backing directory.
  if (place.relative.empty() || access(place.resolved.c_str(), F_OK) == 0) return place;
  const int code = errno;
  if (code != ENOENT && code != ENOTDIR) return place;
  return Fail(code, "{}: {}; check the path", path.native(), Cause(code));
}

Result<PlacesByState> LocateAll(std::span<const std::string> operands) {
  PlacesByState places;
  for (const std::string& operand : operands) {
    Located place = TRY(LocateExisting(operand));
    places[place.mount.source].push_back(std::move(place));
  }
  return places;
}

std::vector<std::string> RelativePaths(std::span<const Located> places) {
  std::vector<std::string> paths;
  for (const Located& place : places) paths.push_back(place.relative);
  return paths;
}

std::optional<std::string> QuoteIfFew(std::span<const Located> places) {
  constexpr size_t kMostQuoted = 4;
  if (places.size() > kMostQuoted) return std::nullopt;
  std::string words;
  for (const Located& place : places)
    words += (words.empty() ? "" : " ") + ShellQuote(place.resolved.native());
  return words;
}

std::string AsTyped(const std::string& operand, const Located& place, const std::string& path) {
  if (path.size() <= place.relative.size()) return operand;
  return Path(operand) / Path(path.substr(place.relative.size())).relative_path();
}

}  // namespace tierfs::cli
