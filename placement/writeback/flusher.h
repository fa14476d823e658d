#pragma once

#include "base/env/crew.h"
#include "placement/engine.h"
#include "placement/writeback/shared_syncs.h"

namespace tierfs::placement {

// The threads that take jobs from the backlog and land them. Another starts whenever all are busy.
class Flusher {
 public:
  explicit Flusher(Engine& engine);
  // Waits for the steps in flight.
  ~Flusher();

 private:
  void Step() REQUIRES(mutex_);

  Engine& engine_;
  SharedSyncs syncs_;
  Mutex mutex_;
  unsigned taking_ PROTECTED_BY(mutex_) = 0;  // Threads that wait for a job.
  Crew crew_;
};

}  // namespace tierfs::placement
