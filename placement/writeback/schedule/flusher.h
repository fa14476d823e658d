#pragma once

#include "base/env/crew.h"
#include "placement/writeback/schedule/dispatcher.h"

namespace tierfs::placement {

// The threads that take jobs from the dispatcher and land them. Another starts whenever all are busy.
class Flusher {
 public:
  Flusher(Dispatcher& dispatcher, size_t most_threads, std::function<Outcome(const Job&)> land);
  // Waits for the steps in flight.
  ~Flusher();

 private:
  void Step() REQUIRES(mutex_);

  Dispatcher& dispatcher_;
  const std::function<Outcome(const Job&)> land_;
  Mutex mutex_;
  unsigned taking_ PROTECTED_BY(mutex_) = 0;  // Threads that wait for a job.
  Crew crew_;
};

}  // namespace tierfs::placement
