#pragma once

#include "base/env/clock.h"
#include "base/env/mutex.h"

namespace tierfs::cluster {

// Rank 0's clock, which gives every time that the job's files show. Another rank knows it from the times that
// rank 0's messages carry. There it is never ahead, and never before a time that was heard, so that what
// follows a call to rank 0 looks no older than what went before it. Safe for concurrent use.
class JobClock {
 public:
  explicit JobClock(bool is_own) : is_own_(is_own) {}

  // Rank 0 read `time` before `now`. Call it in the order of those readings.
  void Hear(Timestamp time, Instant now = Clock::Now());
  [[nodiscard]] Timestamp Now(Instant now = Clock::Now()) const;
  // While this holds, it is behind by no more than the passage of a message and half a millisecond.
  [[nodiscard]] bool IsFresh(Instant now = Clock::Now()) const;

 private:
  [[nodiscard]] Duration Estimate(Instant now) const REQUIRES(mutex_);

  const bool is_own_;
  mutable Mutex mutex_;
  // Since 1970. The best reading is the one that was the least delayed.
  Duration best_ PROTECTED_BY(mutex_){};
  Instant best_heard_at_ PROTECTED_BY(mutex_);
  Duration last_ PROTECTED_BY(mutex_){};
  Instant last_heard_at_ PROTECTED_BY(mutex_);
};

}  // namespace tierfs::cluster
