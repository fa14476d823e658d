#include "base/env/thread.h"

#include <sched.h>

#include <system_error>

#include "base/env/throttle.h"
#include "base/log.h"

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

Result<Thread> StartThread(std::function<void()> body) {
  try {
    return Thread(std::move(body));
  } catch (const std::system_error& error) {
    static Throttle warnings(std::chrono::minutes(1), Instant());
    if (warnings.Pass()) LogWarning("going on without another thread: {}", error.what());
    return Error{error.code().value(), "start a thread"};
  }
}

unsigned UsableCores() {
  cpu_set_t cores;
  if (sched_getaffinity(0, sizeof cores, &cores) != 0) return std::thread::hardware_concurrency();
  return static_cast<unsigned>(CPU_COUNT(&cores));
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
