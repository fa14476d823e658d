#include "client/preload/durability.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <mntent.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#define VERSION_XATTR "user.tierfs.version"
#define SYNC_XATTR "user.tierfs.sync"

enum { ANSWER_BYTES = 64 };

int sync_mount_of(int fd) {
  const int saved_errno = errno;
  if (fgetxattr(fd, VERSION_XATTR, NULL, 0) < 0) {
    if (errno == ENOTCONN) return -1;
    errno = saved_errno;
    return 0;
  }
  // Of the files that are still being written, this is one that the caller vouches for.
  if ((fcntl(fd, F_GETFL) & O_ACCMODE) != O_RDONLY && fsync(fd) != 0) return -1;
  char answer[ANSWER_BYTES];
  return fgetxattr(fd, SYNC_XATTR, answer, sizeof answer) < 0 ? -1 : 0;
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
        getxattr(mount.mnt_dir, SYNC_XATTR, answer, sizeof answer);
    }
    endmntent(table);
  }
  errno = saved_errno;
}
