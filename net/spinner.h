#pragma once

#include "base/env/clock.h"
#include "base/env/thread.h"

namespace tierfs::cluster {

// Lets other threads run between two polls. Offering the processor takes as long as a poll, and delays what
// arrives meanwhile, so it is offered seldom while nobody takes it.
class Spinner {
 public:
  void Pause(Instant now) {
    if (now < next_offer_) return;
    Yield();
    const Instant back = Clock::Now();
    next_offer_ = back - now > kLongestRefusal ? back : back + kBetweenOffers;
  }

 private:
  static constexpr Duration kLongestRefusal = std::chrono::microseconds(4);
  static constexpr Duration kBetweenOffers = std::chrono::microseconds(25);

  Instant next_offer_;
};

}  // namespace tierfs::cluster
