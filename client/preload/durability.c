#include "client/preload/durability.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <mntent.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/statfs.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "fs/lending/lease_protocol.h"

enum { FUSE_SUPER_MAGIC = 0x65735546, ANSWER_BYTES = 64 };

int sync_mount_of(int fd) {
  const int saved_errno = errno;
  struct statfs mount;
  struct lease_synced answer = {0};
  if (fstatfs(fd, &mount) != 0 || (mount.f_type == FUSE_SUPER_MAGIC && ioctl(fd, LEASE_SYNC, &answer) != 0)) {
    if (errno == ENOTCONN || errno == ECONNABORTED) return -1;
  }
  const bool ours = answer.command == (uint32_t)LEASE_SYNC;
  errno = ours && answer.error != 0 ? answer.error : saved_errno;
  if (!ours) return 0;
  // Of the files that are still being written, this is one that the caller vouches for.
  return answer.error != 0 || ((fcntl(fd, F_GETFL) & O_ACCMODE) != O_RDONLY && fsync(fd) != 0) ? -1 : 0;
}

void sync_all_mounts(void) {
  const int saved_errno = errno;
  FILE* const table = setmntent("/proc/self/mounts", "re");
  if (table != NULL) {
    struct mntent mount;
    char text[2 * PATH_MAX];
    char answer[ANSWER_BYTES];
    while (getmntent_r(table, &mount, text, sizeof text) != NULL) {
      if (strcmp(mount.mnt_type, "fuse.tierfs") == 0)
        getxattr(mount.mnt_dir, "user.tierfs.sync", answer, sizeof answer);
    }
    endmntent(table);
  }
  errno = saved_errno;
}
