#pragma once

#include "cli/config/config.h"

// /run/mount/utab, where libmount keeps what the kernel does not know of a mount. Without an entry there,
// root's `umount /absolute/path` takes the type from statfs, which says only "fuse", and so misses our
// helper. Both functions do nothing unless this is root and the helper is installed.

namespace tierfs::cli {

inline constexpr std::string_view kMountHelper = "mount.fuse.tierfs";
inline constexpr std::string_view kUnmountHelper = "umount.fuse.tierfs";

// Says so if it cannot.
void EnterInUtab(const Path& state, const Path& mountpoint);

// Call it after an unmount. Entries go by their mountpoint alone, so none is touched while any mount is
// still there.
void RemoveFromUtab(const Path& mountpoint);

}  // namespace tierfs::cli
