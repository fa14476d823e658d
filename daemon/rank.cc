#include "daemon/rank.h"

#include <unistd.h>

#include "base/log.h"
#include "cli/child.h"
#include "cli/errors.h"
#include "cli/job/scheduler.h"
#include "daemon/daemon.h"
#include "daemon/job_share.h"
#include "daemon/recovery.h"
#include "net/heartbeat.h"

namespace tierfs::cli {
namespace {

// The mount then fails every request, and the records are made to survive this.
[[noreturn]] void FollowInDeath(Rank dead) {
  LogWarning("rank {} does not answer, so the job ends; `tierfs recover` lands what it had", dead);
  _exit(kExitNotLanded);
}

// All ranks come to the same outcome, and rank 0 speaks for them.
void SayOnce(const Ranks& ranks, std::string_view line) {
  if (ranks.own() == 0) SayLine(line);
}

int SayFailure(const Ranks& ranks, const Error& error) {
  if (error.code != kAlreadySaid) SayOnce(ranks, error.Message());
  return ExitStatusOf(error);
}

int RecoverJob(Ranks& ranks, PreparedMount& prepared, const Findings& findings, const Signals& signals) {
  const Config& config = prepared.plan.config;
  const bool mounts = prepared.plan.site.has_value();
  if (mounts) SayOnce(ranks, "first landing what a dead job left in " + config.state_of_every_rank.native());
  const Result<int> status = RunDaemon(ShareOfJob(RecoveryPlan(config), ranks, findings), prepared.state,
                                       ranks, signals, [](const DaemonStatus& /*status*/) { return false; });
  if (status && *status != kExitNotLanded) return *status;
  if (!status) SayFailure(ranks, status.error());
  if (mounts) SayOnce(ranks, "not mounting, since the backing directory would be out of date");
  return kExitNotLanded;
}

// Returns the exit status.
int LiveInJob(Ranks& ranks, PreparedMount& prepared, const Findings& findings, const Signals& signals) {
  const DaemonPlan& plan = prepared.plan;
  const cluster::Heartbeat heartbeat(ranks.rpc(), FollowInDeath);
  const int recovered = findings.backing.empty() ? kExitDone : RecoverJob(ranks, prepared, findings, signals);
  if (recovered == kExitNotLanded) return recovered;
  if (!plan.site) {
    const char* done = "there is nothing to land, since no node has records in ";
    if (findings.any_kept) done = "freed what was kept in ";
    if (findings.any_state) done = "recovered the job; nothing is left to land from ";
    SayOnce(ranks, done + plan.config.state_of_every_rank.native());
    return recovered;
  }
  const auto announce = [&](const DaemonStatus& status) {
    if (ranks.own() == 0) {
      AnnounceTiers(plan.config, status.volume);
      fmt::print(stderr, "{}{}\n", kReadyMark, ranks.size());
    }
    DetachStandardStreams(plan.config.state / kLogName);
    return true;
  };
  const Result<int> status =
      RunDaemon(ShareOfJob(plan, ranks, findings), prepared.state, ranks, signals, announce);
  return status ? *status : SayFailure(ranks, status.error());
}

}  // namespace

void RunRank(std::unique_ptr<cluster::Transport> transport, const Signals& signals,
             const std::function<Result<PreparedMount>(Rank)>& prepare) {
  Ranks ranks(*transport);
  const Result<> together = CheckStartedTogether(ranks.size());
  Result<PreparedMount> prepared = together ? prepare(ranks.own()) : together.error();
  ranks.rpc().Start();
  const Result<Findings> findings = Inspect(ranks, prepared);
  const int status =
      findings ? LiveInJob(ranks, *prepared, *findings, signals) : SayFailure(ranks, findings.error());

  if (prepared) prepared->state.Vacate();
  if (prepared && prepared->plan.made_state && !HoldsRecords(prepared->state.path())) {
    unlink((prepared->state.path() / kLogName).c_str());
    rmdir(prepared->state.path().c_str());
  }
  if (ranks.own() == 0) fmt::print(stderr, "{}{}\n", kExitMark, status);
  // The launcher kills every rank once one has ended abruptly.
  std::ignore = ranks.Meet();
  // Threads may be stuck in a backing directory that does not answer, so nothing is waited for.
  if (findings && status == kExitNotLanded) _exit(status);
  ranks.rpc().Stop();
  transport.reset();
  _exit(kExitDone);
}

}  // namespace tierfs::cli
