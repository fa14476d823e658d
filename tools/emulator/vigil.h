#pragma once

#include <sys/types.h>

#include <atomic>

#include "base/env/clock.h"
#include "base/env/thread.h"

namespace tierfs::fs::emulator {

// Keeps the processor of a waiting caller awake, with time that nobody else wants. Waking it could take as
// long as a short request, and would pass for the caller's own work. Safe for concurrent use.
class Vigil {
 public:
  static constexpr Duration kLingers = std::chrono::milliseconds(5);

  // Does nothing where there is only one processor, or no thread to be had.
  Vigil();
  ~Vigil();

  void KeepFor(pid_t caller, Instant now);
  [[nodiscard]] bool awake() const { return awake_; }

 private:
  void Run();

  // No lock: a thread that runs only on idle processors might hold it for long.
  std::atomic<pid_t> caller_ = 0;
  std::atomic<Instant> until_{};
  std::atomic<bool> awake_ = false;
  std::atomic<bool> stopping_ = false;
  Thread thread_;
};

}  // namespace tierfs::fs::emulator
