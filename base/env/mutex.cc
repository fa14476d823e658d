#include "base/env/mutex.h"

#include "base/env/blocking.h"

namespace tierfs {
namespace {

// Takes a lock under a Scheduler. Any other thread may get its turn first.
void TakeInTurn(const void* lock, const auto& try_lock) {
  stand_in<Scheduler>->Yield();
  while (!try_lock()) stand_in<Scheduler>->Wait(lock, Instant::max());
}

}  // namespace

void Mutex::Await() {
  if (stand_in<Scheduler> == nullptr) {
    if (held_across_io_) AboutToBlock();
    real_.lock();
    return;
  }
  TakeInTurn(this, [this] {
    if (taken_ && held_across_io_) AboutToBlock();
    if (taken_) awaited_ = true;
    return !std::exchange(taken_, true);
  });
}

void Mutex::EndTurn() {
  taken_ = false;
  if (std::exchange(awaited_, false)) stand_in<Scheduler>->Wake(this, /*all=*/true);
}

void SharedMutex::lock() {
  if (stand_in<Scheduler> != nullptr) {
    TakeInTurn(this, [this] { return real_.try_lock(); });
  } else {
    real_.lock();
  }
}

void SharedMutex::lock_shared() {
  if (stand_in<Scheduler> != nullptr) {
    TakeInTurn(this, [this] { return real_.try_lock_shared(); });
  } else {
    real_.lock_shared();
  }
}

void SharedMutex::unlock() {
  real_.unlock();
  if (stand_in<Scheduler> != nullptr) stand_in<Scheduler>->Wake(this, /*all=*/true);
}

void SharedMutex::unlock_shared() {
  real_.unlock_shared();
  if (stand_in<Scheduler> != nullptr) stand_in<Scheduler>->Wake(this, /*all=*/true);
}

bool Condition::WaitUntil(Mutex& mutex, Instant until) {
  if (stand_in<Scheduler> != nullptr) {
    const MutexUnlock unlocked(mutex);
    return stand_in<Scheduler>->Wait(this, until);
  }
  std::unique_lock lock(mutex.real_, std::adopt_lock);
  bool woken = true;
  if (until == Instant::max()) {
    real_.wait(lock);  // NOLINT(bugprone-spuriously-wake-up-functions): the callers loop.
  } else {
    woken = real_.wait_until(lock, until) == std::cv_status::no_timeout;
  }
  lock.release();
  return woken;
}

void Condition::NotifyOne() {
  stand_in<Scheduler> == nullptr ? real_.notify_one() : stand_in<Scheduler>->Wake(this, /*all=*/false);
}

void Condition::NotifyAll() {
  stand_in<Scheduler> == nullptr ? real_.notify_all() : stand_in<Scheduler>->Wake(this, /*all=*/true);
}

}  // namespace tierfs
