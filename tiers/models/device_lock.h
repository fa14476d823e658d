#pragma once

#include <filesystem>

#include "base/env/clock.h"
#include "base/result.h"
#include "base/system/fd.h"

namespace tierfs::tiers {

inline constexpr const char* kDeviceLockName = "tierfs-shared.lock";

// Keeps out every other job that asks for the same directory, whatever its user or node, until the
// descriptor is closed. ETIMEDOUT, explained, after `patience`. The lock file stays behind.
Result<Fd> LockDevice(const std::filesystem::path& directory, Duration patience);

// Takes a write lock on all of `file`, which lasts as long as its descriptor. EAGAIN if someone has one.
Result<> TryLockFile(const Fd& file, const std::filesystem::path& name);

}  // namespace tierfs::tiers
