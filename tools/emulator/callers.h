#pragma once

#include <sys/types.h>

#include <array>
#include <optional>

#include "base/env/clock.h"
#include "base/env/mutex.h"
#include "tiers/models/device_model.h"

namespace tierfs::fs::emulator {

// Works out when each calling thread would have made its request, had the host taken no time.
//
// A request is seen only after it has crossed the kernel, and its caller has been held up by however late its
// last answer was. So its start is put back by both, but never to before that answer was due: one thread's
// requests in turn never take less than the model says. Reads no clock. Safe for concurrent use.
class Callers {
 public:
  // Lateness beyond this is not made up for, nor is any after a pause of kMemory.
  static constexpr Duration kMostCarried = std::chrono::milliseconds(10);
  static constexpr Duration kMemory = std::chrono::milliseconds(100);

  struct Start {
    Instant moment;
    bool alone = true;  // No other thread has called of late.
  };

  // Until this is called, a request starts when it arrives.
  void Allow(tiers::Speed transit);

  Start Arrived(pid_t thread, Instant now, uint64_t bytes = 0);
  // Returns the lateness that is carried to the thread's next request.
  Duration Answered(pid_t thread, Instant due, Instant now);
  // The kernel passes on 256 pages at a time, so it cuts each MiB of a call in two unless the buffer is
  // aligned. Returns the request that the device would have met instead: the first part stands for the whole
  // MiB, and the rest of it for nothing.
  std::optional<tiers::DeviceRequest> Uncut(pid_t thread, tiers::DeviceRequest request);

 private:
  struct LastAnswer {
    pid_t thread = -1;
    Instant due;
    Duration late{};
  };

  struct LastRequest {
    pid_t thread = -1;
    tiers::DeviceRequest request;
    uint64_t bytes_ahead = 0;  // Beyond its end, that it stood for.
  };

  static constexpr size_t kSlots = 1024;  // A thread that loses its slot to another is like a new one.
  static size_t SlotOf(pid_t thread) { return static_cast<size_t>(thread) % kSlots; }

  Mutex mutex_;
  std::optional<tiers::Speed> transit_ PROTECTED_BY(mutex_);
  std::array<LastAnswer, kSlots> answers_ PROTECTED_BY(mutex_);
  std::array<LastRequest, kSlots> requests_ PROTECTED_BY(mutex_);
  pid_t last_thread_ PROTECTED_BY(mutex_) = -1;
  Instant crowded_until_ PROTECTED_BY(mutex_);
};

}  // namespace tierfs::fs::emulator
