#pragma once

#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>

#include "base/env/clock.h"

namespace tierfs {

// Calls `work` from a thread of its own, after each `period`, for as long as it lives.
class Ticker {
 public:
  Ticker(Duration period, std::function<void()> work)
      : thread_([period, tick = std::move(work)](const std::stop_token& stop) {
          std::mutex mutex;
          std::condition_variable_any never;
          std::unique_lock lock(mutex);
          while (!never.wait_for(lock, stop, period, [&] { return stop.stop_requested(); })) tick();
        }) {}

 private:
  std::jthread thread_;
};

}  // namespace tierfs
