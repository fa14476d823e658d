#pragma once

// What the preload library and the daemon say to each other, in C. The library asks by ioctl on a program's
// own descriptor, so the kernel has checked its access, and a dead daemon fails the call.
//
// The daemon lends the process either buckets of the RAM pool to write one range of a file into, or a table
// of where the file's segments lie in the pool. Each lease has a slot on the *board*, a file in memory that
// both map. The daemon recalls a lease by clearing its slot's state, and never waits for the process.

// NOLINTBEGIN(modernize-*, readability-identifier-naming): this is C.

#include <linux/ioctl.h>
#include <stdint.h>

enum {
  LEASE_SLOT_BYTES = 64 << 10,
  LEASE_SLOTS = 1024,  // The first holds the board's head.
  LEASE_MOST_BUCKETS = 16,
  LEASE_MOST_SEGMENTS = 4092,
  LEASE_SIZE_BITS = 24,  // Of a place.
  LEASE_PAGE_BYTES = 4096,
};

// Where a process finds the board and the pool: among the daemon's descriptors in /proc.
struct lease_mount {
  uint64_t id;  // Random, and the board's too.
  uint64_t pool_bytes;
  uint64_t pool_inode;
  uint64_t board_inode;
  int32_t daemon;
  int32_t board_fd;
  int32_t pool_fd;
  uint32_t segment_bytes;
};

struct lease_head {
  uint64_t id;
  // The word of a robust mutex that a thread of the daemon holds. The kernel changes it when that one dies.
  uint32_t pulse_offset;
  uint32_t pulse;
};

struct lease_request {
  uint64_t mount;
  uint64_t offset;
  uint64_t size;  // The most that is wanted.
  int32_t pid;
  uint32_t writes;
};

struct lease_grant {
  uint64_t offset;  // A lease for reading begins with a segment.
  uint64_t size;
  uint32_t slot;
  uint32_t token;                        // Never 0, and below 2^31.
  uint64_t opened_here;                  // The process has opened the file itself, and not inherited it.
  uint64_t buckets[LEASE_MOST_BUCKETS];  // For writing: where each segment of the range lies in the pool.
};

union lease_call {
  struct lease_request request;
  struct lease_grant grant;
};

struct lease_segment {
  // From the daemon: its page in the pool, then how many bytes it has from its start. Cleared before that
  // ceases to be true, so a reader looks again after copying.
  uint64_t place;
  // From the process.
  uint32_t read_bytes;
  uint32_t read_end;
};

struct lease_slot {
  // The token in the upper half, with LEASE_COPYING. In the lower, the bytes that have been written. A write
  // counts once its compare-and-swap has put it here.
  uint64_t state;
  // From the process.
  uint32_t returned;  // The token, once it no longer maps what it was lent.
  uint32_t calls;
  int64_t written_at_ns;  // Since 1970.
  uint64_t unused[5];
  struct lease_segment segments[LEASE_MOST_SEGMENTS];
};

struct lease_synced {
  uint32_t command;  // LEASE_SYNC, which no other file system would answer.
  int32_t error;
};

#define LEASE_COPYING (UINT64_C(1) << 63)
// What the kernel takes for a file's size from a lease for writing until it next asks. No file is as large.
// FIONREAD keeps the lower half, and so gives a negative number that passes for no count.
#define LEASE_TOLD_SIZE INT64_C(0x5A3C0000FFFFFFFF)

#define LEASE_FIND_MOUNT _IOR(0xB7, 0x74, struct lease_mount)
// EAGAIN if there is nothing to lend just now, and ESTALE for another mount's id.
#define LEASE_ASK _IOWR(0xB7, 0x75, union lease_call)
// As reading user.tierfs.sync, for a caller that may not read the file.
#define LEASE_SYNC _IOR(0xB7, 0x76, struct lease_synced)

// NOLINTEND(modernize-*, readability-identifier-naming)
