#include "tools/emulator/vigil.h"

#include <pthread.h>
#include <sched.h>

#include "base/env/thread.h"
#include "base/system/signals_blocked.h"
#include "tools/emulator/processor.h"

namespace tierfs::fs::emulator {

Vigil::Vigil() {
  if (UsableCores() < 2) return;
  const SignalsBlocked quiet;
  if (Result<Thread> thread = StartThread([this] { Run(); })) thread_ = *std::move(thread);
}

Vigil::~Vigil() {
  stopping_ = true;
  KeepFor(0, Clock::Now());
  if (!thread_.started()) return;
  // Or it might wait long for a processor to end on.
  const sched_param usual{};
  pthread_setschedparam(thread_.native_handle(), SCHED_OTHER, &usual);
  thread_.Join();
}

void Vigil::KeepFor(pid_t caller, Instant now) {
  caller_ = caller;
  until_ = now + kLingers;
  if (thread_.started() && !awake_.exchange(true)) awake_.notify_one();
}

void Vigil::Run() {
  constexpr Duration kFollowEvery = std::chrono::milliseconds(2);
  pthread_setname_np(pthread_self(), "tierfs-vigil");
  const sched_param no_priority{};
  if (sched_setscheduler(0, SCHED_IDLE, &no_priority) != 0) return;
  while (!stopping_) {
    awake_.wait(false);
    while (!stopping_ && Clock::Now() < until_.load()) {
      const OnProcessorOf callers(caller_);
      for (const Instant look = Clock::Now() + kFollowEvery; Clock::Now() < look;) sched_yield();
    }
    awake_ = false;
  }
}

}  // namespace tierfs::fs::emulator
