#pragma once

#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

#include "base/env/clock.h"

namespace tierfs::prefetch {

// Threads that start as they are called for, and rest when there is no work. One is called at a time, and it
// calls the next, so that work which is soon done wakes few.
//
// The owner's mutex guards the crew along with the work, and every call but the destructor needs it.
class Crew {
 public:
  using Lock = std::unique_lock<std::mutex>;

  // Each thread calls `step` again and again, with the mutex held. A step does some work, for which it may
  // let go of the mutex, or it rests.
  Crew(std::mutex& mutex, size_t most_threads, std::function<void(Lock&)> step)
      : mutex_(mutex), most_threads_(most_threads), step_(std::move(step)) {}
  // Waits for the steps that are under way, so the crew must be the last member of its owner.
  ~Crew();

  // Wakes or starts a thread if `has_work()`, which is not even asked while one is on its way.
  void CallIf(const auto& has_work) {
    if (!one_is_coming_ && !stopping_ && has_work()) Call();
  }
  // For a step that finds no work. It may return early.
  void Rest(Lock& lock, Instant until = Instant::max());

 private:
  void Call();
  void Run();

  std::mutex& mutex_;
  const size_t most_threads_;
  const std::function<void(Lock&)> step_;
  std::condition_variable called_;
  std::vector<std::thread> threads_;
  size_t resting_ = 0;
  bool one_is_coming_ = false;
  bool stopping_ = false;
};

}  // namespace tierfs::prefetch
