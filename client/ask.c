#include "ask.h"

#include <fcntl.h>
#include <linux/limits.h>
#include <linux/magic.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <sys/xattr.h>
#include <time.h>

#include "tierfs.h"

#define PREFIX "user.tierfs."

enum { NAP_MS = 5, MOST_NAPS = 60000 / NAP_MS };

void nap(void) { nanosleep(&(struct timespec){.tv_nsec = NAP_MS * 1000000L}, NULL); }

// Says no when it cannot tell, and for one that is stacked on a mount and passes our calls on.
static bool is_on_another_file_system(const char* path) {
  if (getxattr(path, PREFIX "version", NULL, 0) >= 0) return false;
  struct statx info;
  if (statx(AT_FDCWD, path, AT_STATX_DONT_SYNC, 0, &info) != 0) return false;
  FILE* table = fopen("/proc/self/mountinfo", "re");
  if (table == NULL) return false;
  bool another = false;
  char* line = NULL;
  size_t room = 0;
  while (getline(&line, &room, table) > 0) {
    unsigned major = 0;
    unsigned minor = 0;
    // NOLINTNEXTLINE(bugprone-unchecked-string-to-number-conversion): the kernel's numbers fit.
    if (sscanf(line, "%*u %*u %u:%u", &major, &minor) != 2) continue;
    if (major == info.stx_dev_major && minor == info.stx_dev_minor)
      another = !strstr(line, " - fuse.tierfs ");
  }
  free(line);
  fclose(table);
  return another;
}

static bool is_on_fuse(const char* path) {
  struct statfs info;
  return statfs(path, &info) != 0 || info.f_type == FUSE_SUPER_MAGIC;
}

static int failure(const char* path) {
  const int code = errno;
  // What other file systems say of an attribute that they do not have. A daemon never does.
  if (code == ENODATA || code == ENOTSUP || code == ERANGE) return TIERFS_OUTSIDE;
  if ((code == EACCES || code == EPERM) && !is_on_fuse(path)) return TIERFS_OUTSIDE;
  // A server in user space may say anything. rclone says EIO.
  if (is_on_another_file_system(path)) return TIERFS_OUTSIDE;
  // The daemon died while it had the request.
  return code == ECONNABORTED ? -ENOTCONN : -code;
}

int ask(const char* path, char* answer, size_t room, const char* format, ...) {
  if (path == NULL) return -EINVAL;
  char name[XATTR_NAME_MAX + 1] = PREFIX;
  const size_t name_room = sizeof name - (sizeof PREFIX - 1);
  va_list words;
  va_start(words, format);
  const int length = vsnprintf(name + sizeof PREFIX - 1, name_room, format, words);
  va_end(words);
  if (length < 0 || (size_t)length >= name_room) return -EINVAL;

  ssize_t size = getxattr(path, name, answer, room - 1);
  // The daemon has done nothing, because too many others are asking.
  for (int naps = 0; size < 0 && errno == EAGAIN && naps < MOST_NAPS; ++naps) {
    nap();
    size = getxattr(path, name, answer, room - 1);
  }
  if (size < 0) return failure(path);
  answer[size] = '\0';
  return 0;
}

int tell(const char* path, const char* hint, const char* value) {
  // Another file system would store the attribute.
  char version[16];
  const int inside = ask(path, version, sizeof version, "version");
  if (inside != 0) return inside;

  char name[XATTR_NAME_MAX + 1];
  snprintf(name, sizeof name, PREFIX "%s", hint);
  const size_t length = value != NULL ? strnlen(value, XATTR_NAME_MAX) : 0;
  const int result = value != NULL ? setxattr(path, name, value, length, 0) : removexattr(path, name);
  return result == 0 ? 0 : failure(path);
}

bool is_range(int64_t offset, int64_t length) {
  return offset >= 0 && length >= 0 && length <= INT64_MAX - offset;
}

int64_t sayable(int64_t length) { return length > INT64_C(1) << 62 ? 0 : length; }
