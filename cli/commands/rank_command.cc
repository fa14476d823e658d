#include "cli/commands/rank_command.h"

#include <sched.h>
#include <unistd.h>

#include <cstdlib>

#include "cli/commands/command_line.h"
#include "cli/errors.h"
#include "cli/job/node_words.h"
#include "cli/state/private_folder.h"
#include "daemon/daemon_process.h"
#include "daemon/rank.h"
#include "daemon/recovery.h"

namespace tierfs::cli {
namespace {

// A launcher binds each rank to one core, which the job's own first rank gets too.
void UseEveryCore() {
  cpu_set_t cores;
  CPU_ZERO(&cores);
  for (int core = 0; core < CPU_SETSIZE; ++core) CPU_SET(core, &cores);
  sched_setaffinity(0, sizeof cores, &cores);
}

void PutRankInPaths(Invocation& invocation, cluster::Rank rank) {
  Config& config = invocation.config;
  for (std::string& operand : invocation.operands) operand = ForRank(operand, rank);
  config.state = ForRank(config.state_of_every_rank, rank);
  config.trace = ForRank(config.trace, rank);
  for (fs::TierOptions& tier : config.tiers) {
    for (fs::DeviceOptions& device : tier.devices) device.dir = ForRank(device.dir, rank);
  }
}

Result<PreparedMount> PrepareRecovery(Config config) {
  config.state = TRY(ResolveTrusted(config.state));
  const bool made_state = access(config.state.c_str(), F_OK) != 0;
  StateFolder state = TRY(ClaimStateFolder(config.state));
  return PreparedMount{.plan = {.config = std::move(config), .made_state = made_state},
                       .state = std::move(state)};
}

// Clears a dead mount and takes the state folder.
Result<PreparedMount> FollowOrders(const NodeOrders& orders, cluster::Rank rank) {
  for (const std::string& variable : orders.variables) {
    const size_t sign = variable.find('=');
    setenv(variable.substr(0, sign).c_str(), variable.substr(sign + 1).c_str(), /*replace=*/1);
  }
  // A node that lacks the directory can still use paths that do not depend on it.
  std::ignore = chdir(orders.working_dir.c_str());
  Invocation invocation = TRY(ParseCommandLine(orders.words)).invocation;
  const std::vector<std::string>& operands = invocation.operands;
  invocation.config.state_of_every_rank = orders.state;
  invocation.config.foreground = false;  // The command has the terminal.
  std::error_code error;
  const Path mountpoint = operands.empty() ? Path() : std::filesystem::absolute(operands[1], error);
  PutRankInPaths(invocation, rank);

  PreparedMount prepared =
      TRY(operands.empty() ? PrepareRecovery(invocation.config) : PrepareMount(invocation));
  prepared.plan.mountpoint_of_every_rank = mountpoint;
  prepared.plan.inherited_files = orders.inherited_files;
  prepared.plan.needed_host = orders.needed_host;
  if (chdir("/") != 0) return Errno("/");
  return prepared;
}

}  // namespace

void RankCommand(std::span<const std::string> words,
                 Result<std::unique_ptr<cluster::Transport>> (*start_transport)()) {
  const Signals signals = PrepareProcess();
  UseEveryCore();
  const Result<NodeOrders> orders = ParseNodeOrders(words);
  Result<std::unique_ptr<cluster::Transport>> transport = orders ? start_transport() : orders.error();
  if (!transport) Die(transport.error());
  RunRank(*std::move(transport), signals, [&](cluster::Rank rank) { return FollowOrders(*orders, rank); });
}

}  // namespace tierfs::cli
