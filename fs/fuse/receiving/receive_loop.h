#pragma once

#include <atomic>
#include <functional>

#include "base/bytes.h"
#include "base/env/clock.h"
#include "base/env/receivers.h"
#include "base/result.h"
#include "base/system/fd.h"
#include "fs/fuse/receiving/interrupts.h"

namespace tierfs::fs::fuse {

// The receivers of a FUSE device. A backlog puts more on duty, if there are cores for them, and they park
// again when it is gone.
class ReceiveLoop {
 public:
  struct Handlers {
    std::function<void(MutableBytes request)> serve;
    std::function<void()> ended;  // Called once, if the kernel ends the connection.
  };

  // `device` is non-blocking, and outlives the loop.
  ReceiveLoop(int device, Handlers handlers);
  // Interrupts the requests in progress and waits for them.
  ~ReceiveLoop();
  Result<> Start();

  // When the calling thread began to take the request that it is serving from the kernel.
  static Instant ArrivalOfRequest();

  [[nodiscard]] bool ended() const { return ended_; }

 private:
  class Worker;

  void Stop();
  void End();

  const int device_;
  const Handlers handlers_;
  const unsigned cores_ = UsableCores();
  Fd stop_event_;
  Interrupts interrupts_;
  std::atomic<bool> ended_ = false;
  std::atomic<unsigned> pollers_ = 0;  // Receivers that have found nothing to read.

  Mutex mutex_;  // May be taken under any lock of the core. Nothing is taken under it.
  Receivers workers_;
};

}  // namespace tierfs::fs::fuse
