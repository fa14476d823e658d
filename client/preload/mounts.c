#include "client/preload/mounts.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

// All of this may run in a signal handler, or with a thread's cancellation pending. So it makes its system
// calls itself, and never waits for its lock.

enum { MOST_MOUNTS = 16, MOST_OTHER_DEVICES = 16, HUGE_PAGE_BYTES = 2 << 20 };
static const size_t board_bytes = (size_t)LEASE_SLOTS * LEASE_SLOT_BYTES;

static struct __attribute__((aligned(1 << 16))) {
  bool locked;
  struct mount mounts[MOST_MOUNTS];
  // Those that were asked and are no mounts that we can use. Asking may be a request to a server.
  uint64_t other_devices[MOST_OTHER_DEVICES];
  unsigned others;
} known;

bool wipe_on_fork(void* address, size_t size) { return madvise(address, size, MADV_WIPEONFORK) == 0; }

bool start_mounts(void) { return wipe_on_fork(&known, sizeof known); }

static char* append_text(char* at, const char* text) {
  while (*text != '\0') *at++ = *text++;
  return at;
}

static char* append_number(char* at, unsigned number) {
  if (number >= 10) at = append_number(at, number / 10);
  *at = (char)('0' + number % 10);
  return at + 1;
}

// The kernel allows this to the daemon's own user only. In another namespace the path may lead elsewhere.
static int open_daemons_file(const struct lease_mount* offer, int fd, uint64_t inode) {
  char path[48];
  *append_number(append_text(append_number(append_text(path, "/proc/"), offer->daemon), "/fd/"), fd) = '\0';
  struct statx attr;
  if (statx(AT_FDCWD, path, AT_STATX_DONT_SYNC, STATX_INO, &attr) != 0 || attr.stx_ino != inode) return -1;
  return (int)syscall(SYS_openat, AT_FDCWD, path, O_RDWR | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
}

// Aligned, so that the kernel can use the pool's huge pages. Closes `fd`.
static char* map_file(int fd, size_t size) {
  if (fd < 0) return NULL;
  char* const room =
      mmap(NULL, size + HUGE_PAGE_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  char* mapped = NULL;
  if (room != MAP_FAILED) {
    const size_t before = -(uintptr_t)room % HUGE_PAGE_BYTES;
    if (before > 0) munmap(room, before);
    munmap(room + before + size, HUGE_PAGE_BYTES - before);
    mapped = room + before;
    if (mmap(mapped, size, PROT_READ, MAP_SHARED | MAP_FIXED, fd, 0) == MAP_FAILED ||
        madvise(mapped, size, MADV_DONTFORK) != 0 || madvise(mapped, size, MADV_DONTDUMP) != 0) {
      munmap(mapped, size);
      mapped = NULL;
    }
  }
  syscall(SYS_close, fd);
  return mapped;
}

static void detach(struct mount* mount) {
  if (mount->board != NULL) munmap(mount->board, board_bytes);
  if (mount->pool != NULL) munmap(mount->pool, mount->pool_bytes);
  *mount = (struct mount){0};
}

static bool attach(struct mount* mount, int fd, uint64_t device) {
  struct lease_mount offer = {0};
  // The pool would count against such a limit, and leave the program less.
  struct rlimit addresses;
  if (getrlimit(RLIMIT_AS, &addresses) != 0 || addresses.rlim_cur != RLIM_INFINITY) return false;
  if (syscall(SYS_ioctl, fd, LEASE_FIND_MOUNT, &offer) != 0 || offer.pool_bytes == 0) return false;
  *mount = (struct mount){
      .id = offer.id, .device = device, .pool_bytes = offer.pool_bytes, .segment_bytes = offer.segment_bytes};
  mount->board = map_file(open_daemons_file(&offer, offer.board_fd, offer.board_inode), board_bytes);
  const struct lease_head* head = (const struct lease_head*)mount->board;
  if (head != NULL && head->id == offer.id) {
    mount->pulse = (const uint32_t*)(mount->board + head->pulse_offset);
    mount->pulse_alive = head->pulse;
    mount->pool = map_file(open_daemons_file(&offer, offer.pool_fd, offer.pool_inode), offer.pool_bytes);
  }
  if (mount->pool == NULL) detach(mount);
  return mount->pool != NULL;
}

// Needs the lock.
static enum finding find(int fd, uint64_t device, struct mount** found) {
  struct mount* vacant = NULL;
  for (struct mount* mount = known.mounts; mount < known.mounts + MOST_MOUNTS; ++mount) {
    if (mount->pool != NULL && !is_alive(mount) && __atomic_load_n(&mount->users, __ATOMIC_ACQUIRE) == 0)
      detach(mount);
    if (mount->pool == NULL) {
      vacant = mount;
    } else if (mount->device == device && is_alive(mount)) {
      *found = mount;
      return FOUND;
    }
  }
  for (size_t at = 0; at < MOST_OTHER_DEVICES; ++at) {
    if (known.other_devices[at] == device) return NONE;
  }
  if (vacant == NULL) return NOT_NOW;
  *found = vacant;
  errno = 0;
  if (attach(vacant, fd, device)) return FOUND;
  // The number of a dead mount will be the next one's.
  if (errno != ENOTCONN && errno != ECONNABORTED)
    known.other_devices[known.others++ % MOST_OTHER_DEVICES] = device;
  return NONE;
}

enum finding join_mount(int fd, struct mount** found) {
  struct statx attr;
  // A FUSE mount has no block device.
  if (statx(fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_TYPE, &attr) != 0 || !S_ISREG(attr.stx_mode) ||
      attr.stx_dev_major != 0) {
    return NONE;
  }
  if (__atomic_exchange_n(&known.locked, true, __ATOMIC_ACQUIRE)) return NOT_NOW;
  const enum finding finding = find(fd, attr.stx_dev_minor, found);
  if (finding == FOUND) __atomic_add_fetch(&(*found)->users, 1, __ATOMIC_RELAXED);
  __atomic_store_n(&known.locked, false, __ATOMIC_RELEASE);
  return finding;
}

void leave_mount(struct mount* mount) { __atomic_sub_fetch(&mount->users, 1, __ATOMIC_RELEASE); }
