#pragma once

// One lease, as its holder sees it. For one thread at a time.

#include <signal.h>
#include <sys/uio.h>

#include "client/preload/mounts.h"

struct lease {
  struct mount* mount;  // Null if there is none.
  struct lease_slot* slot;
  struct lease_grant grant;
  bool writes;
  uint32_t calls;
  uint32_t misses;
  uint64_t moved_bytes;
};

// Takes over the caller's use of `mount`, also when it fails. `eager`: all of it is likely to be written.
bool take_lease(struct lease* lease, struct mount* mount, int fd, struct lease_request request, bool eager);
void return_lease(struct lease* lease);

// False once it has been recalled.
bool is_held(const struct lease* lease);

// All of the pieces, which have `size` bytes, or none.
bool write_whole(struct lease* lease, uint64_t offset, const struct iovec* pieces, size_t size);
// These say how many bytes they moved. It is less than `size` where the lease ends or has been recalled.
size_t write_leased(struct lease* lease, uint64_t offset, const char* data, size_t size);
size_t read_leased(struct lease* lease, uint64_t offset, char* data, size_t size);

// After a read that stopped at `offset`.
bool is_worth_renewing(struct lease* lease, uint64_t offset);

// Returns the mask to restore.
sigset_t hold_signals(void);

static inline size_t least(size_t a, size_t b) { return a < b ? a : b; }
