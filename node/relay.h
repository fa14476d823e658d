#pragma once

#include <absl/container/flat_hash_map.h>

#include "base/env/mutex.h"
#include "node/protocol.h"

namespace tierfs::node {

// Passes the commands that reach this node's control socket on to rank 0, and their replies back.
class Relay {
 public:
  explicit Relay(cluster::RpcEndpoint& rpc);

  // Returns when the command has had its last reply.
  void Pass(const cli::Request& request, const cli::Asker& asker);

 private:
  Result<bool> Reply(uint64_t ticket, const std::string& payload, bool only_progress);

  cluster::RpcEndpoint& rpc_;
  Mutex mutex_;
  absl::flat_hash_map<uint64_t, const cli::Asker*> askers_ PROTECTED_BY(mutex_);
  uint64_t last_ticket_ PROTECTED_BY(mutex_) = 0;
  cluster::Service service_;
};

// The other end of that, on rank 0.
class RemoteAsker final : public cli::Asker {
 public:
  RemoteAsker(cluster::RpcEndpoint& rpc, cluster::Rank rank, uint64_t ticket)
      : rpc_(rpc), rank_(rank), ticket_(ticket) {}

  [[nodiscard]] bool Tell(const cli::Reply& reply, const std::stop_token& /*stop*/) const override {
    return Send(reply, /*only_progress=*/false);
  }
  [[nodiscard]] bool Show(const cli::Reply& progress) const override {
    return Send(progress, /*only_progress=*/true);
  }
  [[nodiscard]] uint32_t node() const override { return rank_; }

 private:
  [[nodiscard]] bool Send(const cli::Reply& reply, bool only_progress) const;

  cluster::RpcEndpoint& rpc_;
  const cluster::Rank rank_;
  const uint64_t ticket_;
};

}  // namespace tierfs::node
