#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <vector>

#include "base/bytes.h"
#include "base/env/clock.h"
#include "base/env/mutex.h"
#include "base/result.h"
#include "base/system/fd.h"
#include "fs/fuse/interrupts.h"

namespace tierfs::fs::fuse {

// The threads that serve a FUSE device.
//
// Passing a request to another thread costs more than most requests do, so a *receiver* runs each one that
// it reads. When a request is about to wait, its thread stops being a receiver, and a parked or new thread
// takes over. Afterwards it parks in turn. A backlog adds receivers, if there are cores for them, and they
// park again when it is gone.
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

  // Makes one more thread a receiver. Needs `mutex_`.
  Result<> Recruit() REQUIRES(mutex_);
  void Stop();
  void End();

  const int device_;
  const Handlers handlers_;
  const unsigned cores_;
  Fd stop_event_;
  Interrupts interrupts_;
  std::atomic<bool> stopping_ = false;
  std::atomic<bool> ended_ = false;
  std::atomic<unsigned> pollers_ = 0;  // Receivers that have found nothing to read.

  Mutex mutex_;  // May be taken under any lock of the core. Nothing is taken under it.
  std::vector<std::unique_ptr<Worker>> workers_ PROTECTED_BY(mutex_);
  std::vector<Worker*> parked_ PROTECTED_BY(mutex_);  // The last has the warmest buffer.
  unsigned receivers_ PROTECTED_BY(mutex_) = 0;
};

}  // namespace tierfs::fs::fuse
