#pragma once

#include <optional>
#include <string>

#include "cli/daemon/signals.h"
#include "cli/daemon/volume_setup.h"
#include "cli/job/node_words.h"
#include "cli/state/state_folder.h"
#include "net/assembly.h"

namespace tierfs::node {

using cli::Path;
using cluster::Rank;

// What this rank was told to do, with its own paths.
struct Plan {
  cli::DaemonPlan daemon;         // It has no site for `recover`.
  Path mountpoint_of_every_rank;  // Absolute, and before {rank} was replaced.
  std::string needed_host;
  std::optional<cli::StateFolder> state;  // Taken.
  bool made_state = false;                // Only known for `recover`.
};

// Reads the launcher's words, clears a dead mount and takes the state folder.
Result<Plan> MakePlan(std::span<const std::string> words, Rank rank);

// What every stage of a rank's life uses.
struct Context {
  [[nodiscard]] bool is_first() const { return rpc.rank() == 0; }
  [[nodiscard]] const cli::Config& config() const { return plan.daemon.config; }

  Plan& plan;
  cluster::RpcEndpoint& rpc;
  cluster::Assembly& assembly;
  const cli::Signals& signals;
};

// How a rank's life ends.
struct Ending {
  int status = 0;  // For the command that started the launcher, if that is still waiting.
  // Threads may be stuck in a backing directory that does not answer, so nothing is waited for.
  bool abrupt = false;
};

}  // namespace tierfs::node
