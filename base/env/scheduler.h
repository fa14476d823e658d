#pragma once

#include <chrono>
#include <cstdint>
#include <functional>

#include "base/env/stand_in.h"

namespace tierfs {

using Duration = std::chrono::nanoseconds;
using Instant = std::chrono::steady_clock::time_point;

// Stands in for the kernel's clocks, threads and randomness. It runs one thread at a time, and changes to
// another only within Yield, Wait and Join.
class Scheduler {
 public:
  using ThreadId = uint64_t;  // Never zero.

  virtual ~Scheduler() = default;

  virtual Instant Now() = 0;
  virtual Duration WallTime() = 0;  // Since 1970.
  virtual uint64_t Random() = 0;

  virtual ThreadId Start(std::function<void()> body) = 0;
  virtual void Join(ThreadId thread) = 0;
  virtual void Yield() = 0;
  // False if the time came before anyone woke `channel`, which is any address.
  virtual bool Wait(const void* channel, Instant until) = 0;
  virtual void Wake(const void* channel, bool all) = 0;
};

}  // namespace tierfs
