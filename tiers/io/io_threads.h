#pragma once

#include <deque>
#include <vector>

#include "base/env/mutex.h"
#include "base/env/thread.h"
#include "tiers/io/io_queue.h"

namespace tierfs::tiers {

// Keeps several requests in flight where there is no io_uring, each on a thread. For one caller. A lone
// request starts no thread: it is done in Wait.
class IoThreads {
 public:
  ~IoThreads();  // Take every completion first.

  void Submit(const IoRequest& request);
  // Needs a request in flight.
  IoCompletion Wait();

 private:
  void Work();
  void DoNext() REQUIRES(mutex_);

  Mutex mutex_;
  Condition submitted_;
  Condition completed_;
  std::deque<IoRequest> waiting_ PROTECTED_BY(mutex_);
  std::deque<IoCompletion> done_ PROTECTED_BY(mutex_);
  size_t in_flight_ PROTECTED_BY(mutex_) = 0;
  bool stopping_ PROTECTED_BY(mutex_) = false;
  std::vector<Thread> threads_ PROTECTED_BY(mutex_);
};

}  // namespace tierfs::tiers
