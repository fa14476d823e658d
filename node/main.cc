// tierfs-node: the daemon of one node of a job of many. `tierfs` starts it through the user's launcher.

#include <sched.h>
#include <unistd.h>

#include "base/log.h"
#include "cli/daemon/daemon_parts.h"
#include "cli/errors.h"
#include "cli/job/scheduler.h"
#include "net/heartbeat.h"
#include "net/mpi/mpi_transport.h"
#include "node/daemon.h"
#include "node/recovery.h"

namespace tierfs::node {
namespace {

// A launcher binds each rank to one core, which the job's own first rank gets too.
void UseEveryCore() {
  cpu_set_t cores;
  CPU_ZERO(&cores);
  for (int core = 0; core < CPU_SETSIZE; ++core) CPU_SET(core, &cores);
  sched_setaffinity(0, sizeof cores, &cores);
}

// The mount then fails every request, and the records are made to survive this.
[[noreturn]] void FollowInDeath(Rank dead) {
  LogWarning("rank {} does not answer, so the job ends; `tierfs recover` lands what it had", dead);
  _exit(cli::kExitNotLanded);
}

Ending Live(cluster::RpcEndpoint& rpc, cluster::Assembly& assembly, Result<Plan>& plan,
            const cli::Signals& signals) {
  const Result<Findings> findings = Inspect(assembly, plan, rpc.rank(), rpc.size());
  if (!findings) {
    if (rpc.rank() == 0) cli::SayLine(findings.error().Message());
    return {.status = cli::ExitStatusOf(findings.error())};
  }
  // What is built on it may outlive this call.
  static const Context kContext{*plan, rpc, assembly, signals};
  const cluster::Heartbeat heartbeat(rpc, FollowInDeath);
  const Ending recovered = findings->any_state ? Recover(kContext, *findings) : Ending();
  if (recovered.abrupt) return recovered;
  if (plan->daemon.site) return Serve(kContext, findings->job + 1);
  if (kContext.is_first()) {
    const char* done = "there is nothing to land, since no node has records in";
    if (findings->any_kept) done = "freed what was kept in";
    if (findings->any_state) done = "recovered the job; nothing is left to land from";
    cli::Say("{} {}", done, kContext.config().state_of_every_rank.native());
  }
  return recovered;
}

[[noreturn]] void Run(const std::vector<std::string>& words) {
  cli::PrepareProcess();
  UseEveryCore();
  const cli::Signals signals = cli::HoldServerSignals();
  const Result<cli::NodeOrders> orders = cli::ParseNodeOrders(words);
  Result<std::unique_ptr<cluster::Transport>> transport = orders ? cluster::StartMpi() : orders.error();
  if (!transport) {
    cli::SayLine(transport.error().Message());
    _exit(cli::ExitStatusOf(transport.error()));
  }
  cluster::RpcEndpoint rpc(**transport);
  cluster::Assembly assembly(rpc, cli::HostName());
  // Before our threads, since it may fork to recover what a mount of one node left.
  const Result<> together = cli::CheckStartedTogether(rpc.size());
  Result<Plan> plan = together ? MakePlan(words, rpc.rank()) : together.error();
  if (const Result<> logging = plan ? LogToFile(plan->daemon.config.state / cli::kLogName) : Result<>();
      !logging)
    plan = logging.error();
  rpc.Start();

  const Ending ending = Live(rpc, assembly, plan, signals);
  if (plan) plan->state->Vacate();
  if (plan && plan->made_state && !cli::HoldsRecords(plan->daemon.config.state)) {
    unlink((plan->daemon.config.state / cli::kLogName).c_str());
    rmdir(plan->daemon.config.state.c_str());
  }
  if (rpc.rank() == 0) fmt::print(stderr, "{}{}\n", cli::kExitMark, ending.status);
  // The launcher kills every rank once one has ended abruptly.
  std::ignore = assembly.Meet();
  if (ending.abrupt) _exit(ending.status);
  rpc.Stop();
  transport->reset();
  _exit(cli::kExitDone);
}

}  // namespace
}  // namespace tierfs::node

int main(int argc, char** argv) { tierfs::node::Run({argv + 1, argv + argc}); }
