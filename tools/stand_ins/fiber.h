#pragma once

#include <functional>
#include <memory>

#include "base/env/thread.h"

namespace tierfs::stand_ins {

// A thread of a Scheduler: a stack and a ThreadState of its own, on the scheduler's real thread. It must have
// ended before it is destroyed.
class Fiber {
 public:
  // Nothing runs before the first Resume.
  explicit Fiber(std::function<void()> body);
  Fiber(const Fiber&) = delete;
  Fiber& operator=(const Fiber&) = delete;
  ~Fiber();

  // For the scheduler. Runs it until it suspends itself. False once it has ended.
  bool Resume();
  // For the scheduler. Calls `look` on top of its stack, and leaves it suspended.
  void Inspect(const std::function<void()>& look);
  // For the fiber itself.
  void Suspend();

 private:
  struct Contexts;

  std::function<void()> body_;
  ThreadState state_;
  const std::unique_ptr<Contexts> contexts_;
  void* sanitizer_ = nullptr;  // ThreadSanitizer's record of it.
};

}  // namespace tierfs::stand_ins
