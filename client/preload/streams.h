#pragma once

// What the library knows of each descriptor, and when it asks for a lease.

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>
#include <sys/uio.h>

enum { MOST_DESCRIPTORS = 1 << 14 };
// In place of an offset.
enum { AT_POSITION = -1 };

// The credit of each descriptor's first calls, which most never get beyond, or that it is no file of a mount.
enum { FOREIGN = UINT8_MAX };
extern uint8_t standings[MOST_DESCRIPTORS];

static inline uint8_t standing_of(int fd) { return __atomic_load_n(&standings[fd], __ATOMIC_RELAXED); }

// All that a call on another file costs.
static inline bool may_be_ours(int fd) {
  return (unsigned)fd < MOST_DESCRIPTORS && standing_of(fd) != FOREIGN;
}

struct call {
  int fd;
  bool writes;
  const struct iovec* pieces;
  int count;
  off_t offset;
};

// Carries out a call for which may_be_ours holds, and gives its result. False if it has done nothing, and the
// call is the C library's to make.
bool carry_out(const struct call* call, ssize_t* result);

static inline bool took_vector(int fd, bool writes, const struct iovec* pieces, int count, off_t offset,
                               ssize_t* result) {
  return may_be_ours(fd) && pieces != NULL &&
         carry_out(&(struct call){fd, writes, pieces, count, offset}, result);
}

static inline bool took(int fd, bool writes, void* data, size_t size, off_t offset, ssize_t* result) {
  return took_vector(fd, writes, &(struct iovec){data, size}, 1, offset, result);
}

// These descriptors are about to be closed, or to become something else.
void forget_descriptors(unsigned first, unsigned last);

static inline void forget(int fd) {
  if (fd >= 0) forget_descriptors((unsigned)fd, (unsigned)fd);
}
