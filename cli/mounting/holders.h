#pragma once

#include <string>

#include "base/result.h"
#include "base/system/mount_table.h"

namespace tierfs::cli {

// Who keeps a mount busy, for a message: "sleep (pid 12), vim (pid 40)". Asks nothing of the mount.
std::string DescribeHolders(const MountEntry& mount);

// For an unmount that they stand in the way of.
Error StaysMounted(const MountEntry& mount, std::string_view holders);

}  // namespace tierfs::cli
