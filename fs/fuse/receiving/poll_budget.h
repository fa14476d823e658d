#pragma once

#include <algorithm>
#include <chrono>

#include "base/env/clock.h"

namespace tierfs::fs::fuse {

// How long a receiver should poll before it sleeps.
//
// A program's next request usually comes sooner than a sleeping thread could wake. But when the job keeps
// every core busy, the caller may be waiting for the very core that polls, and each request then takes the
// whole polling time. So polls that fail in a row make the next ones ever rarer, until one succeeds.
class PollBudget {
 public:
  static constexpr Duration kPollTime = std::chrono::microseconds(50);

  // Zero means: sleep at once, and report nothing.
  Duration Next() {
    if (skips_left_ == 0) return kPollTime;
    --skips_left_;
    return {};
  }

  void Report(bool request_came) {
    skips_left_ = request_came ? 0 : next_skips_;
    next_skips_ = request_came ? 0 : std::min(2 * next_skips_ + 1, kMostSkips);
  }

 private:
  static constexpr unsigned kMostSkips = 63;

  unsigned skips_left_ = 0;
  unsigned next_skips_ = 0;
};

}  // namespace tierfs::fs::fuse
