#pragma once

#include <deque>

#include "base/env/crew.h"
#include "tiers/io/io_queue.h"

namespace tierfs::tiers {

// Keeps several requests in flight where there is no io_uring, each on a thread. For one caller. A lone
// request starts no thread: it is done in Wait. Take every completion before its end.
class IoThreads {
 public:
  void Submit(const IoRequest& request);
  // Needs a request in flight.
  IoCompletion Wait();

 private:
  static constexpr size_t kMostThreads = 8;

  void DoNext() REQUIRES(mutex_);

  Mutex mutex_;
  Condition completed_;
  std::deque<IoRequest> waiting_ PROTECTED_BY(mutex_);
  std::deque<IoCompletion> done_ PROTECTED_BY(mutex_);
  size_t in_flight_ PROTECTED_BY(mutex_) = 0;
  bool has_threads_ PROTECTED_BY(mutex_) = false;
  Crew crew_{mutex_, kMostThreads, [this]() REQUIRES(mutex_) { waiting_.empty() ? crew_.Rest() : DoNext(); }};
};

}  // namespace tierfs::tiers
