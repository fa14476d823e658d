#pragma once

#include <sys/types.h>

#include "base/result.h"
#include "base/system/fd.h"
#include "fs/fuse/mount.h"

// Mounting and unmounting. libfuse's own way would print its errors and not return them.
namespace tierfs::fs::fuse {

// Opens /dev/fuse. An error names the remedy.
Result<Fd> OpenDevice();

// Mounts, and returns the FUSE device, non-blocking. Nobody serves it yet.
Result<Fd> Attach(const MountOptions& options);

// Lets the kernel read further ahead on the mount with this st_dev. Only root may, so a failure is ignored.
void RaiseReadAhead(dev_t device);

}  // namespace tierfs::fs::fuse
