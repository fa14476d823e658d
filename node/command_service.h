#pragma once

#include <absl/container/flat_hash_map.h>

#include <functional>

#include "base/env/mutex.h"
#include "cli/control/connection.h"
#include "cluster/admin/job_protocol.h"
#include "node/context.h"

namespace tierfs::node {

// Answers the commands that reach this node's control socket, by asking rank 0.
class CommandService {
 public:
  explicit CommandService(const Context& context);

  void Answer(const cli::Request& request, const cli::Connection& client);

 private:
  // Hears what rank 0 has to tell one command, for as long as it lives.
  class Ear;

  Result<cli::DaemonStatus> Status();
  void Answer(const cli::StatusRequest& request, const cli::Connection& client);
  void Answer(const cli::InsightRequest& request, const cli::Connection& client);
  void Answer(const cli::WhereRequest& request, const cli::Connection& client);
  void Answer(const cli::HeatRequest& request, const cli::Connection& client);
  void Answer(const fs::StageRequest& request, const cli::Connection& client);
  void Answer(const fs::FlushRequest& request, const cli::Connection& client);
  void Answer(const cli::UnmountRequest& request, const cli::Connection& client);

  const Context& context_;
  cluster::RpcEndpoint& rpc_;
  Mutex mutex_;
  absl::flat_hash_map<uint64_t, std::function<bool(const std::string&)>> ears_ PROTECTED_BY(mutex_);
  uint64_t last_ticket_ PROTECTED_BY(mutex_) = 0;
  cluster::Service service_;
};

}  // namespace tierfs::node
