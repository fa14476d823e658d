#pragma once

#include <functional>
#include <tuple>
#include <vector>

#include "base/env/clock.h"
#include "base/env/mutex.h"
#include "base/env/thread.h"

namespace tierfs {

// Threads that start as they are called for, and rest when there is no work. One is called at a time, and it
// calls the next, so that work which is soon done wakes few.
//
// The owner's mutex guards the crew along with the work, and every call but Stop needs it. The
// analysis of locks cannot tell that the two are one mutex.
class Crew {
 public:
  // Each thread calls `step` again and again, with the mutex held. A step does some work, for which it may
  // let go of the mutex, or it rests.
  Crew(Mutex& mutex, size_t most_threads, std::function<void()> step)
      : mutex_(mutex), most_threads_(most_threads), step_(std::move(step)) {}
  // It stops, so the crew must be the last member of its owner.
  ~Crew() { Stop(); }

  // Wakes or starts a thread, unless one is on its way. Fails only if the crew is left without any.
  Result<> Call() UNCHECKED_LOCKING;
  // Likewise if `has_work()`, which is not even asked while one is on its way.
  void CallIf(const auto& has_work) UNCHECKED_LOCKING {
    if (!one_is_coming_ && !stopping_ && has_work()) std::ignore = Call();
  }
  // For a step that finds no work. It may return early.
  void Rest(Instant until = Instant::max()) UNCHECKED_LOCKING;
  // Waits for the steps that are under way, and no other begins.
  void Stop();

 private:
  void Run();

  Mutex& mutex_;
  const size_t most_threads_;
  const std::function<void()> step_;
  Condition called_;
  std::vector<Thread> threads_;
  size_t resting_ = 0;
  bool one_is_coming_ = false;
  bool stopping_ = false;
};

}  // namespace tierfs
