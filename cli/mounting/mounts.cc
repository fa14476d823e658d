#include "cli/mounting/mounts.h"

#include <sys/vfs.h>

#include <algorithm>

#include "cli/mounting/utab.h"
#include "fs/fuse/mount.h"
#include "tools/emulator/emulator.h"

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

bool HasLivingMount(const Path& state) {
  return std::ranges::any_of(MountsOf(state), [](const MountEntry& mount) {
    struct statfs ignored{};
    // Any other error is the daemon's answer.
    return IsOnTop(mount) && (statfs(mount.point.c_str(), &ignored) == 0 ||
                              (errno != ENOTCONN && errno != ECONNABORTED && errno != EACCES));
  });
}

bool IsOnTop(const MountEntry& mount) {
  const std::optional<MountEntry> top = MountHolding(mount.point);
  return top && top->device == mount.device;
}

Result<> Detach(const Path& mountpoint) {
  TRY(fs::Unmount(mountpoint, /*lazy=*/true));
  RemoveFromUtab(mountpoint);
  return {};
}

Result<> DetachMountsOf(const Path& state) {
  for (const MountEntry& mount : MountsOf(state)) {
    if (IsOnTop(mount)) TRY(Detach(mount.point));
  }
  return {};
}

Result<> DetachDeadMountsOf(const Path& state) {
  for (const MountEntry& mount : MountsOf(state)) {
    if (IsOnTop(mount) && IsDead(mount)) TRY(Detach(mount.point));
  }
  return {};
}

}  // namespace tierfs::cli
