#include "base/env/crew.h"

namespace tierfs {

void Crew::Stop() {
  std::vector<Thread> threads;  // They are waited for after the lock.
  const MutexLock lock(mutex_);
  stopping_ = true;
  called_.NotifyAll();
  threads.swap(threads_);
}

Result<> Crew::Call() {
  if (one_is_coming_ || stopping_) return {};
  if (resting_ > 0) {
    one_is_coming_ = true;
    called_.NotifyOne();
  } else if (threads_.size() < most_threads_) {
    Result<Thread> started = StartThread([this] { Run(); });
    if (!started) return threads_.empty() ? started.error() : Result<>();
    threads_.push_back(*std::move(started));
    one_is_coming_ = true;
  }
  return {};
}

void Crew::Rest(Instant until) {
  if (stopping_) return;
  ++resting_;
  called_.WaitUntil(mutex_, until);
  --resting_;
  one_is_coming_ = false;
}

void Crew::Run() {
  const MutexLock lock(mutex_);
  one_is_coming_ = false;
  while (!stopping_) step_();
}

}  // namespace tierfs
