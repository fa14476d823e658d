#pragma once

#include <atomic>

#include "base/env/clock.h"

namespace tierfs {

// Lets one of its callers through in each period, from `first` on. Safe for concurrent use.
class Throttle {
 public:
  explicit Throttle(Duration period) : Throttle(period, Clock::Now() + period) {}
  Throttle(Duration period, Instant first) : period_(period), next_(first) {}

  bool Pass() {
    const Instant now = Clock::Now();
    Instant next = next_;
    return now >= next && next_.compare_exchange_strong(next, now + period_);
  }

 private:
  Duration period_;
  std::atomic<Instant> next_;
};

}  // namespace tierfs
