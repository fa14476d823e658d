#pragma once

// The mounts whose memory this process has mapped.

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "fs/lending/lease_protocol.h"

// Both mappings are read-only, but for what is lent.
struct mount {
  uint64_t id;
  uint64_t device;
  char* board;
  char* pool;
  size_t pool_bytes;
  uint32_t segment_bytes;
  const uint32_t* pulse;
  uint32_t pulse_alive;
  unsigned users;
  bool slots_in_use[LEASE_SLOTS];
};

// Has a forked child find `size` bytes at `address` zeroed, so that it holds nothing of its parent's.
bool wipe_on_fork(void* address, size_t size);
// False if the library cannot work here.
bool start_mounts(void);

enum finding { FOUND, NONE, NOT_NOW };
// The mount that `fd` is a regular file of. After FOUND, call leave_mount.
enum finding join_mount(int fd, struct mount** found);
void leave_mount(struct mount* mount);

static inline bool is_alive(const struct mount* mount) {
  return __atomic_load_n(mount->pulse, __ATOMIC_ACQUIRE) == mount->pulse_alive;
}
