#include "cli/commands/launched_commands.h"

#include "cli/control/drain_client.h"
#include "cli/errors.h"
#include "cli/job/launcher.h"
#include "cli/job/node_words.h"
#include "cli/job/run_account.h"
#include "cli/job/slurm_steps.h"
#include "cli/job/supervisor.h"
#include "cli/mounting/mounts.h"
#include "cli/paths.h"
#include "cli/state/state_folder.h"

namespace tierfs::cli {
namespace {

using namespace std::chrono_literals;

// The daemons empty their traces, which a job that cannot start should not cost.
Result<> CheckProgramIfTraced(const Invocation& invocation) {
  const Path mountpoint = invocation.operands[1];
  // With {rank} in it, this node's mountpoint is not known yet.
  if (invocation.config.trace.empty() || ForRank(mountpoint, 0) != mountpoint) return {};
  const Job job{.words = invocation.job, .mountpoint = TRY(Resolve(mountpoint))};
  return job.CheckProgramAhead({});
}

// Lands everything and ends the daemons of all nodes, through the one on this node.
Result<DrainReport> EndNodes(const DaemonStatus& local, const Config& config, Supervisor& supervisor) {
  const UnmountRequest request{
      .drain = config.drain, .busy_patience = Supervisor::kStragglerPatience, .gives_up = true};
  return AwaitDrain(local.state, request, [&] { return supervisor.ShouldStop(); });
}

// Says what the user must know of that, and returns the exit status.
int ConcludeNodes(Launcher& launcher, const DaemonStatus& local, const Result<DrainReport>& report) {
  const std::string how_to_recover = HowToRecover(local.state);
  if (report && report->fate == DrainReport::Fate::kBusy) {
    if (report->refusal.empty()) {
      Say("the mount is still in use; it is detached, and later writes land in the background");
    } else {
      ReportRefusal(*report, local.mountpoint);
    }
    return ReportDrain(report, local.state, how_to_recover);
  }
  // Daemons that cannot be reached may have lost their records, and have the only copy.
  if (!launcher.AwaitExit(report.code() == ECANCELED ? 0s : 10s) && report.code() != ECONNREFUSED)
    launcher.Kill();
  // Somebody else may have unmounted. A mount that is left had a daemon that died, whatever became of its
  // records.
  const bool all_landed = !HoldsRecords(local.state) || fs::Volume::IsKept(local.state);
  if (!report && all_landed && MountsOf(local.state).empty()) return kExitDone;
  if (const Result<> detached = DetachMountsOf(local.state); !detached) SayLine(detached.error().Message());
  const int status = ReportDrain(report, local.state, how_to_recover);
  return report ? status : kExitNotLanded;
}

}  // namespace

Result<int> MountOnNodes(const Invocation& invocation) {
  const Config& config = invocation.config;
  const bool covers_working_dir = !WorkingDirWithin(invocation.operands[1]).empty();
  Launcher launcher = TRY(
      Launcher::Start(invocation, config.foreground ? Launcher::Task::kMountHere : Launcher::Task::kMount));
  if (const std::optional<int> status = TRY(launcher.AwaitNodes(Signals{SIGINT, SIGTERM}))) return *status;
  if (covers_working_dir) WarnOfCoveredWorkingDir();
  if (!config.foreground) return kExitDone;

  const DaemonStatus local = TRY(launcher.LocalDaemon());
  Supervisor supervisor([&] { kill(static_cast<pid_t>(local.pid), SIGTERM); });
  supervisor.AwaitInterrupt([&] { return launcher.AwaitExit(0s); });
  return ConcludeNodes(launcher, local, EndNodes(local, config, supervisor));
}

Result<int> RunOnNodes(const Invocation& invocation) {
  const Result<Path> here = Resolve(".");
  RunAccount account = TRY(RunAccount::Plan(invocation));
  TRY(account.CheckWritable());
  TRY(CheckProgramIfTraced(invocation));
  Launcher launcher = TRY(Launcher::Start(invocation, Launcher::Task::kMountHere));
  DaemonStatus local;
  // A signal that comes while the nodes start waits for the job, so that no mount is left behind.
  Supervisor supervisor([&] { kill(static_cast<pid_t>(local.pid), SIGTERM); });
  if (const std::optional<int> status = TRY(launcher.AwaitNodes(Signals({})))) return *status;
  local = TRY(launcher.LocalDaemon());
  Job job{.words = invocation.job,
          .mountpoint = local.mountpoint,
          .working_dir = here && IsWithin(*here, local.mountpoint) ? *here : Path()};
  job.preloads = invocation.config.preload;
  const Result<Path> program = GuardedProgram(job, local.state);
  account.NoteJobStart(local);
  account.NoteJobEnd(program ? supervisor.RunJob(job, *program) : program.error());
  const Result<DrainReport> report = EndNodes(local, invocation.config, supervisor);
  account.NoteDrain(report);
  return account.Close(ConcludeNodes(launcher, local, report));
}

Result<int> RecoverNodes(const Invocation& invocation) {
  Launcher launcher = TRY(Launcher::Start(invocation, Launcher::Task::kRecover));
  return TRY(launcher.AwaitNodes(Signals{SIGINT, SIGTERM})).value_or(kExitFailed);
}

}  // namespace tierfs::cli
