#pragma once

#include <cstddef>

#include "tiers/io/io_queue.h"

namespace tierfs::tiers {

// Writes to a descriptor with O_DIRECT through Linux's native asynchronous I/O, and waits. Unlike pwrite,
// that does not hold the file's lock while a server answers, so the writes of several threads overlap.
// Returns how many of the first bytes were written. After any failure that is none, and pwrite can tell why.
size_t WriteOverlapped(const IoRequest& request);

}  // namespace tierfs::tiers
