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

// A lease costs about as much as a few calls through FUSE. So a descriptor earns credit by its calls before
// it asks.
#ifndef CREDIT_TO_ASK
#define CREDIT_TO_ASK 16
#endif
enum { BYTES_A_CREDIT = 8 << 10 };

// The credit of each descriptor's first calls, which most never get beyond, or that it is no file of a mount.
// It counts in parts, and a small read earns only one: the kernel's cache serves most of those, and finding
// out whose file it is costs as much as two of them.
enum { PARTS_A_CREDIT = 8, ESTABLISHED = CREDIT_TO_ASK * PARTS_A_CREDIT, FOREIGN = UINT8_MAX };
extern uint8_t standings[MOST_DESCRIPTORS] __attribute__((visibility("hidden")));

static inline uint8_t standing_of(int fd) { return __atomic_load_n(&standings[fd], __ATOMIC_RELAXED); }

static inline void set_standing(int fd, uint8_t standing) {
  __atomic_store_n(&standings[fd], standing, __ATOMIC_RELAXED);
}

static inline bool may_be_ours(int fd) {
  return (unsigned)fd < MOST_DESCRIPTORS && standing_of(fd) != FOREIGN;
}

// For a tiny write that takes a descriptor's standing past a half or the whole. True if the calls between the
// two were too quick to have gone through FUSE, which the clock tells for less than the kernel would.
bool was_too_quick(int fd, size_t earned);

// Counts a call. This is all that most calls on other files cost.
static inline bool is_established(int fd, bool writes, size_t size) {
  if (!may_be_ours(fd)) return false;
  const size_t standing = standing_of(fd);
  const size_t parts_for_bytes = size / (BYTES_A_CREDIT / PARTS_A_CREDIT);
  const size_t earned = standing + (writes ? PARTS_A_CREDIT : 1) + parts_for_bytes;
  const size_t mark = standing < ESTABLISHED / 2 ? ESTABLISHED / 2 : ESTABLISHED;
  if (writes && parts_for_bytes == 0 && standing < mark && earned >= mark && was_too_quick(fd, earned)) {
    set_standing(fd, FOREIGN);
    return false;
  }
  set_standing(fd, earned < ESTABLISHED ? (uint8_t)earned : ESTABLISHED);
  return earned >= ESTABLISHED;
}

struct call {
  int fd;
  bool writes;
  const struct iovec* pieces;
  int count;
  off_t offset;
};

// Carries out a call on an established descriptor, and gives its result. False if it has done nothing, and
// the call is the C library's to make.
bool carry_out(const struct call* call, ssize_t* result);

static inline bool carry_out_plain(int fd, bool writes, void* data, size_t size, off_t offset,
                                   ssize_t* result) {
  return carry_out(&(struct call){fd, writes, &(struct iovec){data, size}, 1, offset}, result);
}

// The same for any descriptor.
bool took_vector(int fd, bool writes, const struct iovec* pieces, int count, off_t offset, ssize_t* result);

static inline bool took(int fd, bool writes, void* data, size_t size, off_t offset, ssize_t* result) {
  return is_established(fd, writes, size) && carry_out_plain(fd, writes, data, size, offset, result);
}

// Mends the kernel's answer to FIONREAD, if `fd` is a file of a mount.
void correct_unread(int fd, int* bytes);

// These descriptors are about to be closed, or to become something else.
void forget_descriptors(unsigned first, unsigned last);

static inline void forget(int fd) {
  if (fd >= 0) forget_descriptors((unsigned)fd, (unsigned)fd);
}
