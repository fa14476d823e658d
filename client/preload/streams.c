#include "client/preload/streams.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "client/preload/lease.h"

// A descriptor needs twice as much credit after each lease that it did not get or hardly used.
enum { MOST_DOUBLINGS = 8 };
// The kernel cuts a larger call short.
enum { MOST_CALL_BYTES = 0x7ffff000 };

struct stream {
  // Nobody waits for it: another thread's call, or a signal handler's, goes through FUSE.
  bool locked;
  bool used;
  bool forgotten;  // Meanwhile.
  uint8_t doublings;
  uint32_t credit;
  // The writes that have followed each other without a gap, and how many bytes the run before them had.
  uint64_t run_begin;
  uint64_t run_end;
  uint64_t last_run_bytes;
  uint64_t last_lease_bytes;  // Written under it.
  struct lease lease;
};

uint8_t standings[MOST_DESCRIPTORS];

static struct __attribute__((aligned(1 << 16))) {
  pid_t pid;         // 0 while the library is off.
  unsigned highest;  // Of the descriptors whose streams have been used.
  struct stream streams[MOST_DESCRIPTORS];
} process;

static void note_pid(void) { process.pid = getpid(); }

// ThreadSanitizer cannot see how the daemon orders the uses of a bucket, and would report races.
__attribute__((weak)) void __tsan_init(void);

__attribute__((constructor)) static void start(void) {
  if (__tsan_init != NULL) return;
  const int saved_errno = errno;
  if (start_mounts() && wipe_on_fork(&process, sizeof process) && pthread_atfork(NULL, NULL, note_pid) == 0)
    note_pid();
  errno = saved_errno;
}

static uint64_t credit_for(uint64_t calls, uint64_t bytes) { return calls + bytes / BYTES_A_CREDIT; }

static bool has_credit(const struct stream* stream) {
  return stream->credit >= (uint32_t)CREDIT_TO_ASK << stream->doublings;
}

static void back_off(struct stream* stream) {
  stream->credit = 0;
  if (stream->doublings < MOST_DOUBLINGS) ++stream->doublings;
}

static void end_lease(struct stream* stream) {
  if (stream->lease.mount == NULL) return;
  if (credit_for(stream->lease.calls, stream->lease.moved_bytes) < CREDIT_TO_ASK) {
    back_off(stream);
  } else {
    stream->doublings = 0;
  }
  stream->last_lease_bytes = stream->lease.writes ? stream->lease.moved_bytes : 0;
  return_lease(&stream->lease);
}

static void reset(struct stream* stream) {
  __atomic_store_n(&stream->forgotten, false, __ATOMIC_RELAXED);
  return_lease(&stream->lease);
  __atomic_store_n(&stream->used, false, __ATOMIC_RELAXED);
  stream->doublings = 0;
  stream->run_begin = stream->run_end = stream->last_run_bytes = stream->last_lease_bytes = 0;
}

static bool try_lock(struct stream* stream) {
  if (__atomic_exchange_n(&stream->locked, true, __ATOMIC_ACQUIRE)) return false;
  if (__atomic_load_n(&stream->forgotten, __ATOMIC_RELAXED)) reset(stream);
  return true;
}

static void unlock(struct stream* stream) { __atomic_store_n(&stream->locked, false, __ATOMIC_RELEASE); }

void forget_descriptors(unsigned first, unsigned last) {
  const int saved_errno = errno;
  const unsigned highest = __atomic_load_n(&process.highest, __ATOMIC_RELAXED);
  for (unsigned fd = first; fd <= last && fd < MOST_DESCRIPTORS; ++fd) {
    if (standing_of((int)fd) != 0) set_standing((int)fd, 0);
    struct stream* const stream = &process.streams[fd];
    if (fd > highest || !__atomic_load_n(&stream->used, __ATOMIC_RELAXED)) continue;
    __atomic_store_n(&stream->forgotten, true, __ATOMIC_RELAXED);
    if (try_lock(stream)) unlock(stream);
  }
  errno = saved_errno;
}

// The kernel does more for such writes than to store them.
static bool is_plain_writer(int fd) {
  struct rlimit limit;
  const long flags = syscall(SYS_fcntl, fd, F_GETFL);
  return flags >= 0 && (flags & (O_APPEND | O_DSYNC)) == 0 && getrlimit(RLIMIT_FSIZE, &limit) == 0 &&
         limit.rlim_cur == RLIM_INFINITY;
}

// One that writes in blocks gets a block, since what lies between may be another process's. A stream gets
// twice what it wrote under its last lease, to the end of a segment.
static uint64_t bytes_to_ask_for(const struct stream* stream, uint64_t offset, size_t size,
                                 uint64_t segment_bytes) {
  const uint64_t written = offset - stream->run_begin;
  if (stream->last_run_bytes >= CREDIT_TO_ASK * BYTES_A_CREDIT && written + size <= stream->last_run_bytes)
    return stream->last_run_bytes - written;
  const uint64_t likely = 2 * least(written, stream->last_lease_bytes);
  const uint64_t end = offset + (likely > size ? likely : size);
  return (end + segment_bytes - 1) / segment_bytes * segment_bytes - offset;
}

static void note_write(struct stream* stream, uint64_t offset, size_t size) {
  if (offset != stream->run_end) {
    stream->last_run_bytes = stream->run_end - stream->run_begin;
    stream->run_begin = offset;
  }
  stream->run_end = offset + size;
}

static off_t seek(int fd, off_t by) { return syscall(SYS_lseek, fd, by, SEEK_CUR); }

// `offset` may be AT_POSITION.
static bool renew(struct stream* stream, int fd, bool writes, off_t offset, size_t size) {
  if (!has_credit(stream)) return false;
  end_lease(stream);
  if (!has_credit(stream)) return false;
  struct mount* mount = NULL;
  const enum finding finding = join_mount(fd, &mount);
  if (finding == NONE) set_standing(fd, FOREIGN);
  if (finding != FOUND) return false;
  if (offset == AT_POSITION) offset = seek(fd, 0);
  // A child of vfork shares all this with its parent, and not its descriptors.
  if (offset < 0 || process.pid != getpid() || (writes && !is_plain_writer(fd))) {
    leave_mount(mount);
  } else {
    if (writes && (uint64_t)offset - stream->run_begin > stream->run_end - stream->run_begin)
      note_write(stream, (uint64_t)offset, 0);
    const struct lease_request request = {
        .offset = (uint64_t)offset,
        .size = writes ? bytes_to_ask_for(stream, (uint64_t)offset, size, mount->segment_bytes) : size,
        .pid = process.pid,
        .writes = writes};
    const bool eager = stream->last_lease_bytes + size >= mount->segment_bytes / 2;
    if (take_lease(&stream->lease, mount, fd, request, eager)) return true;
  }
  back_off(stream);
  return false;
}

// As much as leases allow, from the start.
static size_t move_piece(struct stream* stream, const struct call* call, uint64_t offset,
                         struct iovec piece) {
  size_t done = 0;
  for (bool renewed = false;;) {
    char* const data = (char*)piece.iov_base + done;
    const size_t moved = call->writes
                             ? write_leased(&stream->lease, offset + done, data, piece.iov_len - done)
                             : read_leased(&stream->lease, offset + done, data, piece.iov_len - done);
    done += moved;
    if (done == piece.iov_len || (renewed && moved == 0)) return done;
    if (!call->writes && !is_worth_renewing(&stream->lease, offset + done)) return done;
    renewed = renew(stream, call->fd, call->writes, (off_t)(offset + done), piece.iov_len - done);
    if (!renewed) return done;
  }
}

// What is left of the call after its first `done` bytes goes through FUSE.
static ssize_t finish(const struct call* call, uint64_t offset, size_t done) {
  size_t before = 0;
  for (const struct iovec* piece = call->pieces; piece < call->pieces + call->count;
       before += piece++->iov_len) {
    if (done >= before + piece->iov_len) continue;
    const size_t rest = before + piece->iov_len - done;
    const long moved = syscall(call->writes ? SYS_pwrite64 : SYS_pread64, call->fd,
                               (char*)piece->iov_base + (done - before), rest, offset + done);
    if (moved < 0) return done > 0 ? (ssize_t)done : -1;
    done += (size_t)moved;
    if ((size_t)moved < rest) break;
  }
  return (ssize_t)done;
}

// 0 for a call that the kernel would refuse or cut short.
static size_t size_of(const struct call* call) {
  if (call->count > IOV_MAX || call->offset < AT_POSITION || call->offset > INT64_MAX - MOST_CALL_BYTES)
    return 0;
  size_t size = 0;
  for (int at = 0; at < call->count; ++at) {
    if (call->pieces[at].iov_len > MOST_CALL_BYTES - size || call->pieces[at].iov_base == NULL) return 0;
    size += call->pieces[at].iov_len;
  }
  return size;
}

// Ends a call for which the position has been moved from `offset` by `size`, if it has no offset of its own.
static ssize_t finish_and_settle(const struct call* call, off_t offset, size_t size, size_t done) {
  const ssize_t result = done == size ? (ssize_t)size : finish(call, (uint64_t)offset, done);
  if (call->offset == AT_POSITION && result < (ssize_t)size) {
    const int code = errno;
    seek(call->fd, (result < 0 ? 0 : result) - (off_t)size);
    errno = code;
  }
  return result;
}

// Moving the position takes the call's range, also among the processes that share that position.
static off_t take_range(const struct call* call, size_t size) {
  if (call->offset != AT_POSITION) return call->offset;
  const off_t end = seek(call->fd, (off_t)size);
  return end < 0 ? end : end - (off_t)size;
}

static bool move_range(struct stream* stream, const struct call* call, size_t size, ssize_t* result) {
  const bool has_lease = stream->lease.mount != NULL && stream->lease.writes == call->writes;
  if (!has_lease && !renew(stream, call->fd, call->writes, call->offset, size)) return false;
  const off_t offset = take_range(call, size);
  if (offset < 0) return false;
  if (call->writes) note_write(stream, (uint64_t)offset, size);
  size_t done = 0;
  for (int at = 0; at < call->count; ++at) {
    const size_t moved = move_piece(stream, call, (uint64_t)offset + done, call->pieces[at]);
    done += moved;
    if (moved < call->pieces[at].iov_len) break;
  }
  *result = finish_and_settle(call, offset, size, done);
  return true;
}

// A process that ended after it had moved the position, and before it had written, would leave a hole in a
// log that others go on with. So the bytes come first. If a write of another has come between, that one
// overwrites them, and they are written again where they belong.
static bool write_then_advance(struct stream* stream, const struct call* call, size_t size, ssize_t* result) {
  if (!is_held(&stream->lease)) return false;
  const off_t expected = seek(call->fd, 0);
  if (!write_whole(&stream->lease, (uint64_t)expected, call->pieces, size)) return false;
  const off_t offset = take_range(call, size);
  note_write(stream, (uint64_t)offset, size);
  *result = finish_and_settle(call, offset, size, offset == expected && is_held(&stream->lease) ? size : 0);
  return true;
}

// Whether no other process has the same file position. One that is killed in the middle of a write can then
// leave it anywhere.
static bool has_position_alone(const struct stream* stream) {
  siginfo_t child;
  return stream->lease.grant.opened_here != 0 &&
         syscall(SYS_waitid, P_ALL, 0, &child, WEXITED | WNOHANG | WNOWAIT | __WALL, NULL) != 0 &&
         errno == ECHILD;
}

static bool write_at_position(struct stream* stream, const struct call* call, size_t size, ssize_t* result) {
  if (write_then_advance(stream, call, size, result)) return true;
  if (!renew(stream, call->fd, true, AT_POSITION, size)) return false;
  if (write_then_advance(stream, call, size, result)) return true;
  // It is larger than a lease. Signals wait for its end, as they do for a write of the kernel's.
  if (!has_position_alone(stream)) return false;
  const sigset_t before = hold_signals();
  const bool moved = move_range(stream, call, size, result);
  pthread_sigmask(SIG_SETMASK, &before, NULL);
  return moved;
}

bool was_too_quick(int fd, size_t earned) {
  enum { LEAST_NS_A_REQUEST = 1000 };
  static uint32_t halfway_at_ns[MOST_DESCRIPTORS];
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  const uint32_t now_ns = (uint32_t)now.tv_sec * 1000000000U + (uint32_t)now.tv_nsec;
  const uint32_t took_ns = now_ns - __atomic_load_n(&halfway_at_ns[fd], __ATOMIC_RELAXED);
  __atomic_store_n(&halfway_at_ns[fd], now_ns, __ATOMIC_RELAXED);
  return earned >= ESTABLISHED && took_ns < LEAST_NS_A_REQUEST * CREDIT_TO_ASK / 2;
}

void correct_unread(int fd, int* bytes) {
  if (!may_be_ours(fd)) return;
  const int saved_errno = errno;
  struct mount* mount = NULL;
  const enum finding finding = join_mount(fd, &mount);
  if (finding == FOUND) leave_mount(mount);
  if (finding == NONE) set_standing(fd, FOREIGN);
  struct stat attr;
  const off_t position = finding != NONE && fstat(fd, &attr) == 0 && S_ISREG(attr.st_mode) ? seek(fd, 0) : -1;
  if (position >= 0) *bytes = (int)(attr.st_size - position);
  errno = saved_errno;
}

static void note_call(struct stream* stream, int fd, size_t size) {
  for (unsigned highest = process.highest; highest < (unsigned)fd;) {
    if (__atomic_compare_exchange_n(&process.highest, &highest, fd, true, __ATOMIC_RELAXED, __ATOMIC_RELAXED))
      break;
  }
  if (!stream->used) stream->credit = CREDIT_TO_ASK;
  __atomic_store_n(&stream->used, true, __ATOMIC_RELAXED);
  if (stream->credit < UINT32_MAX / 2) stream->credit += (uint32_t)credit_for(1, size);
}

bool carry_out(const struct call* call, ssize_t* result) {
  const size_t size = size_of(call);
  if (size == 0 || process.pid == 0) return false;
  struct stream* const stream = &process.streams[call->fd];
  pthread_testcancel();
  if (!try_lock(stream)) return false;
  note_call(stream, call->fd, size);
  const int saved_errno = errno;
  const bool done = call->writes && call->offset == AT_POSITION
                        ? write_at_position(stream, call, size, result)
                        : move_range(stream, call, size, result);
  unlock(stream);
  if (!done || *result >= 0) errno = saved_errno;
  return done;
}

bool took_vector(int fd, bool writes, const struct iovec* pieces, int count, off_t offset, ssize_t* result) {
  const struct call call = {fd, writes, pieces, count, offset};
  return may_be_ours(fd) && pieces != NULL && is_established(fd, writes, size_of(&call)) &&
         carry_out(&call, result);
}
