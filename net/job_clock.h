#pragma once

#include <mutex>

#include "base/env/clock.h"

namespace tierfs::cluster {

// Rank 0's clock, which gives every time that the job's files show. Another rank knows it from the times that
// rank 0's messages carry. There it is never ahead, and never before a time that was heard, so that what
// follows a call to rank 0 looks no older than what went before it. Safe for concurrent use.
class JobClock {
 public:
  explicit JobClock(bool is_own) : is_own_(is_own) {}

  // Rank 0 read `time` before `now`. Call it in the order of those readings.
  void Hear(Timestamp time, Instant now = Clock::now());
  [[nodiscard]] Timestamp Now(Instant now = Clock::now()) const;
  // While this holds, it is behind by no more than the passage of a message and half a millisecond.
  [[nodiscard]] bool IsFresh(Instant now = Clock::now()) const;

 private:
  [[nodiscard]] Duration Estimate(Instant now) const;  // Needs the lock.

  const bool is_own_;
  mutable std::mutex mutex_;
  // Since 1970. The best reading is the one that was the least delayed.
  Duration best_{};
  Instant best_heard_at_;
  Duration last_{};
  Instant last_heard_at_;
};

}  // namespace tierfs::cluster
