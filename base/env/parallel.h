#pragma once

#include <cstddef>
#include <functional>
#include <optional>

#include "base/env/mutex.h"
#include "base/env/thread.h"

namespace tierfs {

// Runs `work` on up to `width` threads, the caller's among them, and waits for all.
void RunOnThreads(size_t width, const std::function<void()>& work);

// Calls `work` once with each number below `count`, on up to `width` threads.
void ForEachInParallel(size_t count, size_t width, const std::function<void(size_t)>& work);

// Runs `work` on a thread of its own, and returns its result. Meanwhile this one calls `tick` after each
// `period`.
auto WhileTicking(Duration period, const auto& tick, const auto& work) {
  Mutex mutex;
  Condition ended;
  std::optional<decltype(work())> result;
  const Thread worker([&] {
    auto outcome = work();
    const MutexLock lock(mutex);
    result = std::move(outcome);
    ended.NotifyOne();
  });
  for (MutexLock lock(mutex); !ended.WaitFor(lock, period, [&] { return result.has_value(); }); lock.lock()) {
    lock.unlock();
    tick();
  }
  return *std::move(result);
}

}  // namespace tierfs
