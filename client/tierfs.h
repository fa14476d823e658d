// libtierfs: steers the files of a tierfs mount. docs/steering.md is the manual.
//
// Every call returns 0 or a negative errno, and is safe from any thread and on both sides of a fork. The
// library has no state, no thread and no signal handler. Any call may give, beside the errors of a path:
//
//   TIERFS_OUTSIDE  The path is not a file or directory in a tierfs mount. Nothing was done.
//   -ENOTCONN       The mount's daemon is dead.
//   -EINVAL         A null pointer, a bad range, or an unknown action, mode or tier.
//
// A range is an offset within the file and a length, which is cut to the file's end. A length of 0 is all
// the rest. An offset and a length of 0 also serve for an empty file, and for a directory, which means every
// file below it.

#ifndef TIERFS_H
#define TIERFS_H

// NOLINTBEGIN(modernize-*, readability-identifier-naming): this is C.

#include <errno.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define TIERFS_OUTSIDE (-ENODEV)

// These work on all of a file or directory, and wait. They take the right to read it. `tier` is a name, or
// NULL: any tier for a prefetch, and the fastest for a pin.

// Lands it: what was written before the call is durable in the backing directory. A file counts as whole
// even if it is open, and stops being scratch. Fails with the backing directory's error, or with -EPIPE if
// all has landed but a pipeline has failed.
int tierfs_flush(const char* path);
// Loads it. -ENOSPC if not all of it fits.
int tierfs_prefetch(const char* path, const char* tier);
// Lands it, and frees its room. -EBUSY for a file that is pinned or scratch, or is being written.
int tierfs_evict(const char* path);
// Loads it, and keeps it there. -ENOSPC if it does not fit.
int tierfs_pin(const char* path, const char* tier);
int tierfs_unpin(const char* path);

enum tierfs_action {
  TIERFS_FLUSH = 1,
  TIERFS_PREFETCH = 2,
  TIERFS_EVICT = 3,
  TIERFS_PIN = 4,
  TIERFS_UNPIN = 5
};

// The same for a range. The rest of the file lands with it, and pins go by whole MiB. `tier` must be NULL
// unless `action` is TIERFS_PREFETCH or TIERFS_PIN.
int tierfs_do(int action, const char* path, int64_t offset, int64_t length, const char* tier);

typedef struct tierfs_handle tierfs_handle;

// As tierfs_do, but does not wait. The work follows the file through renames. `*handle` is NULL after a
// failure; otherwise it holds a descriptor, which keeps the mount busy until tierfs_release.
int tierfs_start(int action, const char* path, int64_t offset, int64_t length, const char* tier,
                 tierfs_handle** handle);
// The outcome of the work, as often as it is asked for, or -ETIMEDOUT if it is still going on. A timeout of 0
// only looks, and a negative one never ends.
int tierfs_wait(const tierfs_handle* handle, int timeout_ms);
// Frees the handle, which nobody may be waiting on. The work goes on.
int tierfs_release(tierfs_handle* handle);

struct tierfs_location {
  uint64_t bytes;           // That the file has in the range.
  uint64_t buffered_bytes;  // Of those, in any tier.
  uint64_t dirty_bytes;     // In a tier, and not in the backing directory.
  uint64_t pinned_bytes;
  uint64_t tier_count;  // Of the mount.
};

struct tierfs_tier {
  char name[56];
  uint64_t bytes;  // Of the range.
};

// Where a range of a regular file is. The first `room` tiers go to `tiers`, fastest first, which may be NULL
// if `room` is 0.
int tierfs_where(const char* path, int64_t offset, int64_t length, struct tierfs_location* location,
                 struct tierfs_tier* tiers, size_t room);

// These set a hint of a file, or of the files that will be made below a directory. They take the right to
// write to it. NULL, or a lifetime of 0, removes the hint.

// "async", "sync", "bypass" or "scratch". -EBUSY for "scratch" once the file has begun to land, and for
// "sync" and "bypass" while it is open for writing.
int tierfs_set_mode(const char* path, const char* mode);
// The fastest tier that new data goes to.
int tierfs_set_tier(const char* path, const char* tier);
// A scratch file is removed when it has been unchanged and closed for this long. -EINVAL for any other file.
int tierfs_set_lifetime(const char* path, int64_t milliseconds);

struct tierfs_range {
  int64_t offset;
  int64_t length;
};

// Says that these ranges of a regular file will be read in this order, after all that this thread has
// announced before. Any thread or process may do the reading. -ENOBUFS if too many are unread. After a
// failure the first ranges may have been taken.
int tierfs_announce(const char* path, const struct tierfs_range* ranges, size_t count);
// Takes back what this thread has announced in the mount that `path` is in.
int tierfs_withdraw(const char* path);

#ifdef __cplusplus
}
#endif

// NOLINTEND(modernize-*, readability-identifier-naming)

#endif
