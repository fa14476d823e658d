#pragma once

#include <optional>
#include <vector>

#include "base/result.h"
#include "base/system/mount_table.h"
#include "cli/config/config.h"

// The tierfs mounts of this node. The source of each is its state folder.

namespace tierfs::cli {

// The tierfs mount that holds a resolved path.
std::optional<MountEntry> MountHolding(const Path& path);
// Likewise for a mount of `tierfs emulate`, whose source is the directory that it shows.
std::optional<MountEntry> EmulatorHolding(const Path& path);

// More than one if it was bind-mounted.
std::vector<MountEntry> MountsOf(const Path& state);

// Whether its daemon has died.
bool IsDead(const MountEntry& mount);

// Whether a daemon serves a mount of `state` for this user.
bool HasLivingMount(const Path& state);

// Whether nothing was mounted over it. Otherwise its path names that other mount.
bool IsOnTop(const MountEntry& mount);

// Takes a mount out of the tree, even if it is in use.
Result<> Detach(const Path& mountpoint);
// Likewise for those of `state`.
Result<> DetachMountsOf(const Path& state);
Result<> DetachDeadMountsOf(const Path& state);

}  // namespace tierfs::cli
