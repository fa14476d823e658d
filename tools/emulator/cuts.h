#pragma once

#include <cstdint>

#include "base/env/mutex.h"

namespace tierfs::fs::emulator {

// Truncations of any file. One zeroes the rest of its last page in place, under a read that holds that page.
struct Cuts {
  auto Make(const auto& truncate) {
    const MutexLock lock(mutex);
    ++count;
    return truncate();
  }

  Mutex mutex;  // Held across each.
  uint64_t count PROTECTED_BY(mutex) = 0;
};

}  // namespace tierfs::fs::emulator
