#pragma once

#include <cstdint>
#include <mutex>

namespace tierfs::fs::emulator {

// Truncations of any file. One zeroes the rest of its last page in place, under a read that holds that page.
struct Cuts {
  auto Make(const auto& truncate) {
    const std::lock_guard lock(mutex);
    ++count;
    return truncate();
  }

  std::mutex mutex;  // Held across each.
  uint64_t count = 0;
};

}  // namespace tierfs::fs::emulator
