#pragma once

#include <concepts>
#include <condition_variable>
#include <mutex>
#include <shared_mutex>
#include <utility>

#include "base/env/annotations.h"
#include "base/env/clock.h"

// The standard library's locks and waits, but where a Scheduler stands in they are its own.

namespace tierfs {

class LOCK_ANNOTATION(capability("mutex")) Mutex {
 public:
  Mutex() = default;

  void lock() LOCK_ANNOTATION(acquire_capability()) UNCHECKED_LOCKING {
    if (stand_in<Scheduler> != nullptr || !real_.try_lock()) Await();
  }
  bool try_lock() LOCK_ANNOTATION(try_acquire_capability(true)) {
    return stand_in<Scheduler> == nullptr ? real_.try_lock() : !std::exchange(taken_, true);
  }
  void unlock() LOCK_ANNOTATION(release_capability()) UNCHECKED_LOCKING {
    stand_in<Scheduler> == nullptr ? real_.unlock() : EndTurn();
  }

 protected:
  explicit Mutex(bool held_across_io) : held_across_io_(held_across_io) {}

 private:
  friend class Condition;

  void Await();
  void EndTurn();

  std::mutex real_;
  bool held_across_io_ = false;
  // In place of `real_` under a Scheduler, whose threads are one real thread. No other may use the mutex.
  bool taken_ = false;
  bool awaited_ = false;
};

// A mutex that may be held across I/O, so whoever has to wait for it calls AboutToBlock.
class IoMutex : public Mutex {
 public:
  IoMutex() : Mutex(/*held_across_io=*/true) {}
};

// For std::shared_lock and std::unique_lock.
class SharedMutex {
 public:
  void lock();
  bool try_lock() { return real_.try_lock(); }
  void unlock();
  void lock_shared();
  bool try_lock_shared() { return real_.try_lock_shared(); }
  void unlock_shared();

 private:
  std::shared_mutex real_;
};

class LOCK_ANNOTATION(scoped_lockable) MutexLock {
 public:
  explicit MutexLock(Mutex& mutex) LOCK_ANNOTATION(acquire_capability(mutex)) UNCHECKED_LOCKING
      : lock_(mutex) {}
  MutexLock(Mutex& mutex, std::adopt_lock_t adopt) REQUIRES(mutex) : lock_(mutex, adopt) {}
  MutexLock(const MutexLock&) = delete;
  MutexLock& operator=(const MutexLock&) = delete;
  ~MutexLock() LOCK_ANNOTATION(release_capability()) {}  // NOLINT(modernize-use-equals-default)

  void lock() LOCK_ANNOTATION(acquire_capability()) UNCHECKED_LOCKING { lock_.lock(); }
  void unlock() LOCK_ANNOTATION(release_capability()) UNCHECKED_LOCKING { lock_.unlock(); }
  [[nodiscard]] Mutex* mutex() const { return lock_.mutex(); }

 private:
  std::unique_lock<Mutex> lock_;
};

// Lets go of a held mutex for as long as it lives.
class LOCK_ANNOTATION(scoped_lockable) MutexUnlock {
 public:
  explicit MutexUnlock(Mutex& mutex) LOCK_ANNOTATION(release_capability(mutex)) UNCHECKED_LOCKING
      : mutex_(mutex) {
    mutex_.unlock();
  }
  MutexUnlock(const MutexUnlock&) = delete;
  MutexUnlock& operator=(const MutexUnlock&) = delete;
  ~MutexUnlock() LOCK_ANNOTATION(release_capability()) UNCHECKED_LOCKING { mutex_.lock(); }

 private:
  Mutex& mutex_;
};

// Each wait takes a held Mutex, or what holds it. One without a predicate may end early.
class Condition {
 public:
  // False if the time came.
  bool WaitUntil(Mutex& mutex, Instant until) REQUIRES(mutex);
  template <typename Lock>
    requires(!std::derived_from<Lock, Mutex>)
  bool WaitUntil(const Lock& lock, Instant until) UNCHECKED_LOCKING {
    return WaitUntil(*lock.mutex(), until);
  }
  bool WaitFor(auto& lock, Duration patience) UNCHECKED_LOCKING {
    return WaitUntil(lock, Clock::Now() + patience);
  }
  void Wait(auto& lock) UNCHECKED_LOCKING { WaitUntil(lock, Instant::max()); }

  // These return `done()`.
  bool WaitUntil(auto& lock, Instant until, const auto& done) UNCHECKED_LOCKING {
    while (!done()) {
      if (!WaitUntil(lock, until)) return done();
    }
    return true;
  }
  bool WaitFor(auto& lock, Duration patience, const auto& done) {
    return WaitUntil(lock, Clock::Now() + patience, done);
  }
  void Wait(auto& lock, const auto& done) { WaitUntil(lock, Instant::max(), done); }

  void NotifyOne();
  void NotifyAll();

 private:
  std::condition_variable real_;
};

}  // namespace tierfs
