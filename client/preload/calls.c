// The functions of the C library that programs reach through ours.

// Its fortified headers would define some of them.
#undef _FORTIFY_SOURCE

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdint.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "client/preload/durability.h"
#include "client/preload/streams.h"
#include "fs/lending/lease_protocol.h"

_Static_assert(sizeof(off_t) == sizeof(off64_t), "each call and its 64 form are taken to be the same");

#define EXPORTED __attribute__((visibility("default")))
#define ALSO_AS(name, other) EXPORTED extern __typeof__(name) other __attribute__((alias(#name)))

ssize_t __read_chk(int fd, void* data, size_t size, size_t room);
ssize_t __pread_chk(int fd, void* data, size_t size, off_t offset, size_t room);
__attribute__((noreturn)) void __chk_fail(void);
// Older C libraries lack these two.
int close_range(unsigned first, unsigned last, int flags) __THROW;
void closefrom(int first) __THROW;

// clang-format off
#define FOR_EACH_WRAPPED(DO) \
  DO(read) DO(write) DO(pread) DO(pwrite) DO(readv) DO(writev) DO(preadv) DO(pwritev) DO(preadv2) DO(pwritev2) \
  DO(close) DO(close_range) DO(closefrom) DO(dup2) DO(dup3) DO(fcntl) DO(ioctl) DO(lseek) \
  DO(sync) DO(syncfs)
// clang-format on

#define DECLARE(name) __typeof__(name)* name;
static struct {
  FOR_EACH_WRAPPED(DECLARE)
} next;

// A library that comes after ours, as a profiler may, wraps these calls too. It would miss those that we
// took.
static bool is_watched;

// AddressSanitizer's, which does not mind.
__attribute__((weak)) ssize_t __interceptor_write(int fd, const void* data, size_t size);

static bool is_wrapped_further(void) {
  void* const found = (void*)next.write;
  return found != (void*)__interceptor_write && found != dlsym(RTLD_NEXT, "__write");
}

// Calls come before constructors too. Those that a signal handler may make have a system call to fall back
// on, since dlsym can allocate.
__attribute__((constructor)) static void find_next(void) {
  const int saved_errno = errno;
#define FIND(name) next.name = (__typeof__(name)*)dlsym(RTLD_NEXT, #name);
  FOR_EACH_WRAPPED(FIND)
  is_watched = is_wrapped_further();
  errno = saved_errno;
}

#define NEXT_OR(otherwise, name, ...) (next.name != NULL ? next.name(__VA_ARGS__) : (otherwise))
#define NEXT(number, name, ...) NEXT_OR(syscall(number, __VA_ARGS__), name, __VA_ARGS__)

static inline ssize_t pass_on(int fd, void* data, size_t size, off_t offset, bool writes) {
  if (offset == AT_POSITION)
    return writes ? NEXT(SYS_write, write, fd, data, size) : NEXT(SYS_read, read, fd, data, size);
  return writes ? NEXT(SYS_pwrite64, pwrite, fd, data, size, offset)
                : NEXT(SYS_pread64, pread, fd, data, size, offset);
}

// Apart, so that any other call jumps to the C library. A further return after a system call is mispredicted.
__attribute__((noinline)) static ssize_t try_to_take(int fd, void* data, size_t size, off_t offset,
                                                     bool writes) {
  ssize_t result;
  return !is_watched && carry_out_plain(fd, writes, data, size, offset, &result)
             ? result
             : pass_on(fd, data, size, offset, writes);
}

static inline __attribute__((always_inline)) ssize_t move(int fd, void* data, size_t size, off_t offset,
                                                          bool writes) {
  return is_established(fd, writes, size) ? try_to_take(fd, data, size, offset, writes)
                                          : pass_on(fd, data, size, offset, writes);
}

EXPORTED ssize_t read(int fd, void* data, size_t size) { return move(fd, data, size, AT_POSITION, false); }

EXPORTED ssize_t write(int fd, const void* data, size_t size) {
  return move(fd, (void*)data, size, AT_POSITION, true);
}

EXPORTED ssize_t pread(int fd, void* data, size_t size, off_t offset) {
  return offset < 0 ? NEXT(SYS_pread64, pread, fd, data, size, offset) : move(fd, data, size, offset, false);
}
ALSO_AS(pread, pread64);

EXPORTED ssize_t pwrite(int fd, const void* data, size_t size, off_t offset) {
  return offset < 0 ? NEXT(SYS_pwrite64, pwrite, fd, data, size, offset)
                    : move(fd, (void*)data, size, offset, true);
}
ALSO_AS(pwrite, pwrite64);

EXPORTED ssize_t __read_chk(int fd, void* data, size_t size, size_t room) {
  if (size > room) __chk_fail();
  return read(fd, data, size);
}

EXPORTED ssize_t __pread_chk(int fd, void* data, size_t size, off_t offset, size_t room) {
  if (size > room) __chk_fail();
  return pread(fd, data, size, offset);
}
ALSO_AS(__pread_chk, __pread64_chk);

EXPORTED ssize_t readv(int fd, const struct iovec* pieces, int count) {
  ssize_t result;
  if (!is_watched && took_vector(fd, false, pieces, count, AT_POSITION, &result)) return result;
  return NEXT(SYS_readv, readv, fd, pieces, count);
}

EXPORTED ssize_t writev(int fd, const struct iovec* pieces, int count) {
  ssize_t result;
  if (!is_watched && took_vector(fd, true, pieces, count, AT_POSITION, &result)) return result;
  return NEXT(SYS_writev, writev, fd, pieces, count);
}

EXPORTED ssize_t preadv(int fd, const struct iovec* pieces, int count, off_t offset) {
  ssize_t result;
  if (offset >= 0 && !is_watched && took_vector(fd, false, pieces, count, offset, &result)) return result;
  return NEXT_OR(syscall(SYS_preadv, fd, pieces, count, offset, 0), preadv, fd, pieces, count, offset);
}
ALSO_AS(preadv, preadv64);

EXPORTED ssize_t pwritev(int fd, const struct iovec* pieces, int count, off_t offset) {
  ssize_t result;
  if (offset >= 0 && !is_watched && took_vector(fd, true, pieces, count, offset, &result)) return result;
  return NEXT_OR(syscall(SYS_pwritev, fd, pieces, count, offset, 0), pwritev, fd, pieces, count, offset);
}
ALSO_AS(pwritev, pwritev64);

EXPORTED ssize_t preadv2(int fd, const struct iovec* pieces, int count, off_t offset, int flags) {
  ssize_t result;
  if (flags == 0 && !is_watched && took_vector(fd, false, pieces, count, offset, &result)) return result;
  return NEXT_OR(syscall(SYS_preadv2, fd, pieces, count, offset, 0, flags), preadv2, fd, pieces, count,
                 offset, flags);
}
ALSO_AS(preadv2, preadv64v2);

// While a file is written under a lease, the kernel's size is ahead of it. An append would leave the file
// position there.
static void refresh_size(int fd) {
  const int saved_errno = errno;
  struct statx attr;
  statx(fd, "", AT_EMPTY_PATH, STATX_SIZE, &attr);
  errno = saved_errno;
}

EXPORTED ssize_t pwritev2(int fd, const struct iovec* pieces, int count, off_t offset, int flags) {
  ssize_t result;
  if (flags == 0 && !is_watched && took_vector(fd, true, pieces, count, offset, &result)) return result;
  if ((flags & RWF_APPEND) != 0) refresh_size(fd);
  return NEXT_OR(syscall(SYS_pwritev2, fd, pieces, count, offset, 0, flags), pwritev2, fd, pieces, count,
                 offset, flags);
}
ALSO_AS(pwritev2, pwritev64v2);

// A lease can overtake the kernel's question for the size.
EXPORTED off_t lseek(int fd, off_t offset, int whence) {
  if (whence != SEEK_END) return NEXT(SYS_lseek, lseek, fd, offset, whence);
  const off_t position = NEXT(SYS_lseek, lseek, fd, offset, whence);
  struct stat attr;
  if (position < LEASE_TOLD_SIZE / 2 || fstat(fd, &attr) != 0 || !S_ISREG(attr.st_mode) ||
      offset > INT64_MAX - attr.st_size)
    return position;
  return syscall(SYS_lseek, fd, attr.st_size + offset, SEEK_SET);
}
ALSO_AS(lseek, lseek64);

// The kernel answers FIONREAD without asking.
EXPORTED int ioctl(int fd, unsigned long command, ...) {
  va_list rest;
  va_start(rest, command);
  void* const argument = va_arg(rest, void*);
  va_end(rest);
  if (command != FIONREAD) return (int)NEXT(SYS_ioctl, ioctl, fd, command, argument);
  const int result = (int)NEXT(SYS_ioctl, ioctl, fd, command, argument);
  if (result == 0) correct_unread(fd, argument);
  return result;
}

// The daemon hears of every close, and recalls the leases. These give them back sooner.

EXPORTED int close(int fd) {
  forget(fd);
  return (int)NEXT(SYS_close, close, fd);
}

EXPORTED int close_range(unsigned first, unsigned last, int flags) {
  enum { CLOSE_RANGE_CALL = 436 };
  forget_descriptors(first, last);
  return (int)NEXT(CLOSE_RANGE_CALL, close_range, first, last, flags);
}

EXPORTED void closefrom(int first) {
  forget_descriptors(first < 0 ? 0 : (unsigned)first, UINT_MAX);
  if (next.closefrom == NULL) find_next();
  if (next.closefrom != NULL) next.closefrom(first);
}

EXPORTED int dup3(int from, int to, int flags) {
  forget(to);
  return (int)NEXT(SYS_dup3, dup3, from, to, flags);
}

EXPORTED int dup2(int from, int to) {
  forget(to);
  if (next.dup2 != NULL) return next.dup2(from, to);
  if (from != to) return (int)syscall(SYS_dup3, from, to, 0);
  return syscall(SYS_fcntl, from, F_GETFD) < 0 ? -1 : to;
}

EXPORTED int fcntl(int fd, int command, ...) {
  va_list rest;
  va_start(rest, command);
  void* const argument = va_arg(rest, void*);
  va_end(rest);
  // The flags are the open file's, and other descriptors may share it.
  if (command == F_SETFL && ((uintptr_t)argument & O_APPEND) != 0) {
    refresh_size(fd);
    forget_descriptors(0, UINT_MAX);
  }
  return (int)NEXT(SYS_fcntl, fcntl, fd, command, argument);
}
ALSO_AS(fcntl, fcntl64);

// The kernel first writes back what mappings have changed.

EXPORTED int syncfs(int fd) { return NEXT(SYS_syncfs, syncfs, fd) == 0 ? sync_mount_of(fd) : -1; }

EXPORTED void sync(void) {
  if (next.sync == NULL) find_next();
  next.sync();
  sync_all_mounts();
}
