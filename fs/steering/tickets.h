#pragma once

#include <absl/container/btree_map.h>
#include <absl/container/flat_hash_set.h>

#include <array>
#include <atomic>
#include <deque>
#include <functional>

#include "base/env/clock.h"
#include "base/env/crew.h"
#include "base/result.h"

namespace tierfs::fs {

// Work that a program has started and may wait for, by number. Only failures are remembered, so a ticket need
// not be given back, and anyone may wait on it any number of times. Threads start as they are needed. Safe
// for concurrent use.
class Tickets {
 public:
  // Work that only waits for landings does not queue behind work that starts many threads of its own.
  enum class Lane : uint8_t { kLanding, kLoading };

  static constexpr size_t kMostUnfinished = 65536;
  static constexpr size_t kMostFailures = 65536;
  // Each holds one of the threads that serve the mount, and the work may need those too.
  static constexpr size_t kMostWaiters = 128;

  Tickets();
  ~Tickets() { Stop(); }

  // ENOBUFS if too much is unfinished, and EAGAIN if there is no thread for it.
  Result<uint64_t> Start(Lane lane, std::function<Result<>()> work);
  // True once the work has succeeded, or its error. False after `patience`, or at once if too many wait.
  // ESTALE if the outcome is no longer known.
  Result<bool> Await(uint64_t ticket, Duration patience);

  // Work looks at this, and ends early.
  [[nodiscard]] const std::atomic<bool>& stopping() const { return stopping_; }
  // Waits for the work that has begun. The rest fails with ECANCELED.
  void Stop();

 private:
  struct Queue {
    Queue(Tickets& tickets, size_t most_threads)
        : crew(tickets.mutex_, most_threads, [&]() REQUIRES(tickets.mutex_) { tickets.Step(*this); }) {}

    std::deque<std::pair<uint64_t, std::function<Result<>()>>> waiting;  // Guarded by `mutex_`.
    Crew crew;
  };

  void Step(Queue& queue) REQUIRES(mutex_);
  void Finish(uint64_t ticket, int code) REQUIRES(mutex_);

  std::atomic<bool> stopping_ = false;
  Mutex mutex_;  // Nothing else is taken under it.
  Condition finished_;
  std::array<Queue, 2> queues_{Queue(*this, 64), Queue(*this, 4)};
  uint64_t next_ PROTECTED_BY(mutex_) = 0;
  uint64_t known_from_ PROTECTED_BY(mutex_) = 0;
  absl::flat_hash_set<uint64_t> unfinished_ PROTECTED_BY(mutex_);
  absl::btree_map<uint64_t, int> failures_ PROTECTED_BY(mutex_);
  size_t waiters_ PROTECTED_BY(mutex_) = 0;
};

}  // namespace tierfs::fs
