#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "ask.h"
#include "tierfs.h"

// The daemon does the work and keeps its outcome. So a handle never changes, and is as good after a fork.
struct tierfs_handle {
  int fd;  // O_PATH, which names the file whatever becomes of its path.
  char ticket[32];
};

enum { LONGEST_WAIT_MS = 1000, LINK_BYTES = 48 };

static const char* const action_names[] = {[TIERFS_FLUSH] = "flush",
                                           [TIERFS_PREFETCH] = "prefetch",
                                           [TIERFS_EVICT] = "evict",
                                           [TIERFS_PIN] = "pin",
                                           [TIERFS_UNPIN] = "unpin"};

// fgetxattr refuses an O_PATH descriptor.
static void link_to(const tierfs_handle* handle, char link[LINK_BYTES]) {
  snprintf(link, LINK_BYTES, "/proc/thread-self/fd/%d", handle->fd);
}

static int64_t now_ms(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return ((int64_t)now.tv_sec * 1000) + (now.tv_nsec / 1000000);
}

static int begin(tierfs_handle* handle, int action, const char* path, int64_t offset, int64_t length,
                 const char* tier) {
  if (action < TIERFS_FLUSH || action > TIERFS_UNPIN || path == NULL || !is_range(offset, length))
    return -EINVAL;
  handle->fd = open(path, O_PATH | O_CLOEXEC);
  if (handle->fd < 0) return errno == ECONNABORTED ? -ENOTCONN : -errno;
  char link[LINK_BYTES];
  link_to(handle, link);
  const int result = ask(link, handle->ticket, sizeof handle->ticket, "start:%s:%" PRId64 "+%" PRId64 ":%s",
                         action_names[action], offset, sayable(length), tier != NULL ? tier : "");
  if (result != 0) close(handle->fd);
  return result;
}

int tierfs_start(int action, const char* path, int64_t offset, int64_t length, const char* tier,
                 tierfs_handle** handle) {
  if (handle == NULL) return -EINVAL;
  *handle = NULL;
  tierfs_handle* made = malloc(sizeof *made);
  if (made == NULL) return -ENOMEM;
  const int result = begin(made, action, path, offset, length, tier);
  if (result == 0) {
    *handle = made;
  } else {
    free(made);
  }
  return result;
}

int tierfs_wait(const tierfs_handle* handle, int timeout_ms) {
  if (handle == NULL) return -EINVAL;
  char link[LINK_BYTES];
  link_to(handle, link);
  const int64_t deadline = timeout_ms < 0 ? INT64_MAX : now_ms() + timeout_ms;
  for (;;) {
    const int64_t left = deadline - now_ms();
    const int64_t bounded = left < LONGEST_WAIT_MS ? left : LONGEST_WAIT_MS;
    const int patience = bounded > 0 ? (int)bounded : 0;
    char answer[16];
    const int result = ask(link, answer, sizeof answer, "wait:%s:%d", handle->ticket, patience);
    if (result != 0 || strcmp(answer, "done") == 0) return result;
    if (now_ms() >= deadline) return -ETIMEDOUT;
    // A daemon for which many are waiting answers at once.
    nap();
  }
}

int tierfs_release(tierfs_handle* handle) {
  if (handle == NULL) return -EINVAL;
  close(handle->fd);
  free(handle);
  return 0;
}

int tierfs_do(int action, const char* path, int64_t offset, int64_t length, const char* tier) {
  tierfs_handle handle;
  int result = begin(&handle, action, path, offset, length, tier);
  if (result != 0) return result;
  result = tierfs_wait(&handle, -1);
  close(handle.fd);
  return result;
}

int tierfs_flush(const char* path) { return tierfs_do(TIERFS_FLUSH, path, 0, 0, NULL); }

int tierfs_prefetch(const char* path, const char* tier) {
  return tierfs_do(TIERFS_PREFETCH, path, 0, 0, tier);
}

int tierfs_evict(const char* path) { return tierfs_do(TIERFS_EVICT, path, 0, 0, NULL); }

int tierfs_pin(const char* path, const char* tier) { return tierfs_do(TIERFS_PIN, path, 0, 0, tier); }

int tierfs_unpin(const char* path) { return tierfs_do(TIERFS_UNPIN, path, 0, 0, NULL); }
