#include "base/env/thread.h"

namespace tierfs {

Thread::Thread(std::function<void()> body) {
  if (stand_in<Scheduler> != nullptr) {
    id_ = stand_in<Scheduler>->Start(std::move(body));
  } else {
    real_ = std::thread(std::move(body));
  }
}

Thread& Thread::operator=(Thread&& other) noexcept {
  Join();
  real_ = std::move(other.real_);
  id_ = std::exchange(other.id_, 0);
  return *this;
}

void Thread::Join() {
  if (real_.joinable()) real_.join();
  if (id_ != 0) stand_in<Scheduler>->Join(std::exchange(id_, 0));
}

void SleepUntil(Instant until) {
  if (stand_in<Scheduler> != nullptr) {
    stand_in<Scheduler>->Wait(nullptr, until);
  } else {
    std::this_thread::sleep_until(until);
  }
}

void Yield() {
  if (stand_in<Scheduler> != nullptr) {
    SleepFor(std::chrono::microseconds(10));
  } else {
    std::this_thread::yield();
  }
}

}  // namespace tierfs
