#pragma once

#include <fcntl.h>
#include <sys/file.h>

#include "test/support/files.h"

namespace tierfs::test {

inline struct flock LockRange(int type, off_t start = 0, off_t length = 0) {
  return {.l_type = static_cast<int16_t>(type), .l_whence = SEEK_SET, .l_start = start, .l_len = length};
}

// These return the errno. One process is a different owner on each mount, as processes on two nodes are.
inline int Lock(const Fd& file, int command, struct flock range) {
  return ErrnoOf(fcntl(file.get(), command, &range));
}
inline int Flock(const Fd& file, int operation) { return ErrnoOf(flock(file.get(), operation)); }

}  // namespace tierfs::test
