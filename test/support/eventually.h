#pragma once

#include <algorithm>
#include <chrono>
#include <thread>

#include "base/env/clock.h"

namespace tierfs::test {

// Polls until `holds()` is true, and returns false if `limit` passes first. The limit only bounds a
// failing test, so it is long enough for a loaded machine.
template <typename Condition>
[[nodiscard]] bool Eventually(Condition holds, Duration limit = std::chrono::seconds(30)) {
  const Instant deadline = Clock::Now() + limit;
  Duration pause = std::chrono::microseconds(500);
  while (!holds()) {
    if (Clock::Now() >= deadline) return false;
    std::this_thread::sleep_for(pause);
    pause = std::min<Duration>(2 * pause, std::chrono::milliseconds(20));
  }
  return true;
}

}  // namespace tierfs::test
