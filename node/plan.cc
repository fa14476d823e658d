#include <unistd.h>

#include <cstdlib>

#include "cli/commands/command_line.h"
#include "cli/errors.h"
#include "cli/mounting/mount_plan.h"
#include "cli/state/private_folder.h"
#include "cli/state/recovery.h"
#include "node/context.h"

namespace tierfs::node {
namespace {

void PutRankInPaths(cli::Invocation& invocation, Rank rank) {
  cli::Config& config = invocation.config;
  for (std::string& operand : invocation.operands) operand = cli::ForRank(operand, rank);
  config.state = cli::ForRank(config.state_of_every_rank, rank);
  config.trace = cli::ForRank(config.trace, rank);
  for (fs::TierOptions& tier : config.tiers) {
    for (fs::DeviceOptions& device : tier.devices) device.dir = cli::ForRank(device.dir, rank);
  }
}

Result<Plan> Prepare(const cli::Invocation& invocation) {
  if (!invocation.operands.empty()) {
    auto [daemon, state] =
        TRY(cli::PrepareMount(invocation.operands[0], invocation.operands[1], invocation.config));
    return Plan{.daemon = std::move(daemon), .state = std::move(state)};
  }
  Plan plan{.daemon = {.config = invocation.config}};
  plan.daemon.config.state = TRY(cli::ResolveTrusted(invocation.config.state));
  plan.made_state = access(plan.daemon.config.state.c_str(), F_OK) != 0;
  plan.state = TRY(cli::ClaimStateFolder(plan.daemon.config.state));
  return plan;
}

}  // namespace

Result<Plan> MakePlan(std::span<const std::string> words, Rank rank) {
  const cli::NodeOrders orders = TRY(cli::ParseNodeOrders(words));
  for (const std::string& variable : orders.variables) {
    const size_t sign = variable.find('=');
    setenv(variable.substr(0, sign).c_str(), variable.substr(sign + 1).c_str(), /*replace=*/1);
  }
  // A node that lacks the directory can still use paths that do not depend on it.
  std::ignore = chdir(orders.working_dir.c_str());
  cli::Invocation invocation = TRY(cli::ParseCommandLine(orders.words)).invocation;
  invocation.config.state_of_every_rank = orders.state;
  std::error_code error;
  const Path mountpoint =
      invocation.operands.size() > 1 ? std::filesystem::absolute(invocation.operands[1], error) : Path();
  PutRankInPaths(invocation, rank);
  Plan plan = TRY(Prepare(invocation));
  plan.mountpoint_of_every_rank = mountpoint;
  plan.daemon.inherited_files = orders.inherited_files;
  plan.needed_host = orders.needed_host;
  if (chdir("/") != 0) return Errno("/");
  return plan;
}

}  // namespace tierfs::node
