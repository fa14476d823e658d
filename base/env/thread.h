#pragma once

#include <functional>
#include <thread>
#include <utility>

#include "base/env/clock.h"
#include "base/result.h"

namespace tierfs {

class BlockingObserver;
namespace meter {
class Request;
}  // namespace meter

// What a thread carries from call to call. It is all in one place so that a Scheduler can swap it.
struct ThreadState {
  BlockingObserver* observer = nullptr;
  meter::Request* request = nullptr;
  bool in_background = false;  // Its requests are not the job's.
  bool serves_ranks = false;
};
inline thread_local ThreadState thread_state;

// Its destructor waits for it to end.
class Thread {
 public:
  Thread() = default;
  // Throws std::system_error if the system has no more threads.
  explicit Thread(std::function<void()> body);
  Thread(Thread&& other) noexcept : real_(std::move(other.real_)), id_(std::exchange(other.id_, 0)) {}
  Thread& operator=(Thread&& other) noexcept;
  ~Thread() { Join(); }

  [[nodiscard]] bool started() const { return real_.joinable() || id_ != 0; }
  // Does nothing unless it was started.
  void Join();
  std::thread::native_handle_type native_handle() { return real_.native_handle(); }

 private:
  std::thread real_;
  Scheduler::ThreadId id_ = 0;
};

// For a thread that one can do without. A failure is logged.
Result<Thread> StartThread(std::function<void()> body);
// Those that this thread may run on.
unsigned UsableCores();

void SleepUntil(Instant until);
inline void SleepFor(Duration pause) { SleepUntil(Clock::Now() + pause); }
// Offers the processor to other threads.
void Yield();

}  // namespace tierfs
