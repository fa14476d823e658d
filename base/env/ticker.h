#pragma once

#include <functional>

#include "base/env/mutex.h"
#include "base/env/thread.h"

namespace tierfs {

// Calls `work` from a thread of its own, after each `period`, for as long as it lives.
class Ticker {
 public:
  Ticker(Duration period, std::function<void()> work)
      : thread_([this, period, tick = std::move(work)] {
          while (Rest(period)) tick();
        }) {}
  ~Ticker() {
    const MutexLock lock(mutex_);
    stopping_ = true;
    stopped_.NotifyOne();
  }

 private:
  // False if it is to stop.
  bool Rest(Duration period) {
    const MutexLock lock(mutex_);
    return !stopped_.WaitFor(lock, period, [this]() REQUIRES(mutex_) { return stopping_; });
  }

  Mutex mutex_;
  Condition stopped_;
  bool stopping_ PROTECTED_BY(mutex_) = false;
  Thread thread_;
};

}  // namespace tierfs
