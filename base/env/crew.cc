#include "base/env/crew.h"

#include <algorithm>
#include <system_error>

namespace tierfs::prefetch {

Crew::~Crew() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
    called_.notify_all();
  }
  for (std::thread& thread : threads_) thread.join();
}

void Crew::Call() {
  if (resting_ > 0) {
    one_is_coming_ = true;
    called_.notify_one();
  } else if (threads_.size() < most_threads_) {
    try {
      threads_.emplace_back([this] { Run(); });
      one_is_coming_ = true;
    } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch): the threads that there are will do.
    }
  }
}

void Crew::Rest(Lock& lock, Instant until) {
  ++resting_;
  called_.wait_until(lock, std::min(until, Clock::now() + std::chrono::days(1)));
  --resting_;
  one_is_coming_ = false;
}

void Crew::Run() {
  Lock lock(mutex_);
  one_is_coming_ = false;
  while (!stopping_) step_(lock);
}

}  // namespace tierfs::prefetch
