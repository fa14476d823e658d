#pragma once

#include <vector>

#include "base/env/mutex.h"
#include "base/env/thread.h"
#include "placement/engine.h"

namespace tierfs::placement {

// The threads that take jobs from the backlog and land them. Another starts whenever all are busy.
class Flusher {
 public:
  explicit Flusher(Engine& engine);
  // Waits for the steps in flight.
  ~Flusher();

 private:
  void Work();

  Engine& engine_;
  Mutex mutex_;
  std::vector<Thread> threads_ PROTECTED_BY(mutex_);
  unsigned idle_ PROTECTED_BY(mutex_) = 0;
  bool stopping_ PROTECTED_BY(mutex_) = false;
};

}  // namespace tierfs::placement
