#include "base/env/crew.h"

#include <algorithm>
#include <system_error>

#include "base/env/thread.h"

namespace tierfs {

Crew::~Crew() {
  {
    const MutexLock lock(mutex_);
    stopping_ = true;
    called_.NotifyAll();
  }
  for (Thread& thread : threads_) thread.Join();
}

void Crew::Call() {
  if (resting_ > 0) {
    one_is_coming_ = true;
    called_.NotifyOne();
  } else if (threads_.size() < most_threads_) {
    try {
      threads_.emplace_back([this] { Run(); });
      one_is_coming_ = true;
    } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch): the threads that there are will do.
    }
  }
}

void Crew::Rest(Instant until) {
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
