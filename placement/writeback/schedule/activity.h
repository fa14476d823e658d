#pragma once

#include <atomic>
#include <cstdint>

#include "base/bytes.h"
#include "base/env/thread.h"

namespace tierfs::placement {

// Tells background work when the job is in a burst of its own I/O. A trickle does not count. Races only
// blur the estimate.
class Activity {
 public:
  static constexpr Duration kWindow = std::chrono::milliseconds(10);

  void Note(uint64_t bytes = 0, Instant now = Clock::Now()) {
    if (thread_state.in_background) return;
    if (now - window_start_.load(kRelaxed) > kWindow) {
      window_start_.store(now, kRelaxed);
      weight_.store(0, kRelaxed);
    }
    const uint64_t weight = weight_.load(kRelaxed);
    weight_.store(weight + bytes + kRequestWeight, kRelaxed);
    if (weight >= kBurstWeight) busy_until_.store(now + kWindow, kRelaxed);
  }

  // A program is about to write this much by itself, and nothing is heard of it until it has.
  void NoteAhead(uint64_t bytes, Instant now = Clock::Now()) {
    if (bytes > kMiB) busy_until_.store(now + kWindow * (1 + bytes / kBurstWeight), kRelaxed);
  }

  [[nodiscard]] bool busy(Instant now = Clock::Now()) const { return now < busy_until_.load(kRelaxed); }

 private:
  static constexpr auto kRelaxed = std::memory_order_relaxed;
  static constexpr uint64_t kRequestWeight = 128 * kKiB;
  static constexpr uint64_t kBurstWeight = 4 * kMiB;

  std::atomic<Instant> window_start_{};
  std::atomic<uint64_t> weight_ = 0;
  std::atomic<Instant> busy_until_{};
};

}  // namespace tierfs::placement
