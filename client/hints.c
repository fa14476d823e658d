#include <inttypes.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "ask.h"
#include "tierfs.h"

// What fits in an attribute's name, after "user.tierfs.next:" and the plan.
enum { LIST_BYTES = 216 };

int tierfs_set_mode(const char* path, const char* mode) { return tell(path, "mode", mode); }

int tierfs_set_tier(const char* path, const char* tier) { return tell(path, "tier", tier); }

int tierfs_set_lifetime(const char* path, int64_t milliseconds) {
  if (milliseconds < 0) return -EINVAL;
  char text[32];
  snprintf(text, sizeof text, "%" PRId64 "ms", milliseconds);
  return tell(path, "lifetime", milliseconds > 0 ? text : NULL);
}

// Each thread has an order of its own.
static long plan(void) { return syscall(SYS_gettid); }

// Writes as many ranges as fit, which is at least one, and returns their number.
static size_t list_some(const struct tierfs_range* ranges, size_t count, char list[LIST_BYTES]) {
  size_t listed = 0;
  for (size_t used = 0; listed < count; ++listed) {
    const size_t length = (size_t)snprintf(list + used, LIST_BYTES - used, "%" PRId64 "+%" PRId64 ",",
                                           ranges[listed].offset, sayable(ranges[listed].length));
    if (length >= LIST_BYTES - used) {
      list[used] = '\0';
      break;
    }
    used += length;
  }
  return listed;
}

int tierfs_announce(const char* path, const struct tierfs_range* ranges, size_t count) {
  if (ranges == NULL && count > 0) return -EINVAL;
  for (size_t at = 0; at < count; ++at) {
    if (!is_range(ranges[at].offset, ranges[at].length)) return -EINVAL;
  }
  char answer[16];
  if (count == 0) return ask(path, answer, sizeof answer, "version");
  int result = 0;
  for (size_t sent = 0; sent < count && result == 0;) {
    char list[LIST_BYTES];
    sent += list_some(ranges + sent, count - sent, list);
    result = ask(path, answer, sizeof answer, "next:%ld:%s", plan(), list);
  }
  return result;
}

int tierfs_withdraw(const char* path) {
  char answer[16];
  return ask(path, answer, sizeof answer, "withdraw:%ld", plan());
}
