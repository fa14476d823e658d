#pragma once

// The kernel tells no FUSE daemon of sync and syncfs, so the library does.

// 0, also for a file of another file system, or -1 and errno.
int sync_mount_of(int fd);
void sync_all_mounts(void);
