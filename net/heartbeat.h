#pragma once

#include <atomic>
#include <functional>
#include <string>

#include "base/env/ticker.h"
#include "net/rpc_endpoint.h"

namespace tierfs::cluster {

// Notices a rank that has died or hangs, where the launcher does not end the job for it. Each rank listens
// for the one before it, and tells all the others if that falls silent.
class Heartbeat {
 public:
  // `on_death` is called from a thread of its own, on every rank that is left.
  Heartbeat(RpcEndpoint& rpc, std::function<void(Rank dead)> on_death);
  ~Heartbeat();

 private:
  void Beat();

  RpcEndpoint& rpc_;
  const std::function<void(Rank)> on_death_;
  // Counted in our own beats, so that a job that was suspended as a whole goes on.
  std::atomic<unsigned> silent_beats_ = 0;
  std::atomic<int64_t> dead_ = -1;
  Ticker ticker_;
};

}  // namespace tierfs::cluster
