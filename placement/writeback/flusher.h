#pragma once

#include <mutex>
#include <thread>
#include <vector>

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
  std::mutex mutex_;
  std::vector<std::thread> threads_;
  unsigned idle_ = 0;
  bool stopping_ = false;
};

}  // namespace tierfs::placement
