#pragma once

#include <linux/magic.h>
#include <sys/vfs.h>

namespace tierfs::tiers {

// Whether a file system is tmpfs or ramfs: fast, and gone after a reboot.
inline bool KeepsFilesInMemory(const struct statfs& device) {
  return device.f_type == TMPFS_MAGIC || device.f_type == RAMFS_MAGIC;
}

}  // namespace tierfs::tiers
