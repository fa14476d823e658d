#include "cli/commands/commands.h"
#include "cli/control/client.h"
#include "cli/errors.h"
#include "cli/job/launcher.h"
#include "cli/job/node_words.h"
#include "cli/job/run_account.h"
#include "cli/job/scheduler.h"
#include "cli/job/slurm_steps.h"
#include "cli/job/supervisor.h"
#include "cli/mounting/holders.h"
#include "cli/mounting/mount_rights.h"
#include "cli/mounting/mounts.h"
#include "cli/paths.h"
#include "daemon/daemon_process.h"
#include "daemon/mount_plan.h"
#include "daemon/recovery.h"
#include "fs/fuse/fusermount.h"

namespace tierfs::cli {
namespace {

// The last steps before the daemon starts.
Result<> GetReady(const DaemonPlan& plan, const Job& job, const RunAccount& account) {
  TRY(account.CheckWritable());
  // The daemon empties the trace. What a dead one left comes first, though: it must land, and may be the
  // program.
  if (!plan.config.trace.empty() && !MayHoldUnlanded(plan.config.state))
    TRY(job.CheckProgramAhead(plan.site->backing));
  return EnterNamespaceIfNeeded(plan.config, plan.site->mountpoint);
}

// The daemons empty their traces, which a job that cannot start should not cost.
Result<> CheckProgramIfTraced(const Invocation& invocation) {
  const Path mountpoint = invocation.operands[1];
  // With {rank} in it, this node's mountpoint is not known yet.
  if (invocation.config.trace.empty() || ForRank(mountpoint, 0) != mountpoint) return {};
  const Job job{.words = invocation.job, .mountpoint = TRY(Resolve(mountpoint))};
  return job.CheckProgramAhead({});
}

// Only fusermount3 knows where it will mount.
Result<DaemonProcess> StartWhereAllowed(const DaemonPlan& plan, StateFolder state) {
  Result<DaemonProcess> daemon = DaemonProcess::Start(plan, std::move(state));
  if (daemon.code() != fs::fuse::kRefusedPlace ||
      !TRY(EnterNamespaceSince("fusermount3 will not mount on " + plan.site->mountpoint.native(),
                               plan.config)))
    return daemon;
  return DaemonProcess::Start(plan, TRY(ClaimStateFolder(plan.config.state)));
}

// The daemon serves them until the last has gone, then drains and exits, as after `fusermount3 -uz`.
void LeaveToStragglers(const Path& state) {
  for (const MountEntry& mount : MountsOf(state)) {
    Say("{} is still in use by {}; it is detached, and their later writes land in the background",
        mount.point.native(), DescribeHolders(mount));
  }
  const Result<> detached = DetachMountsOf(state);
  if (!detached) SayLine(detached.error().Message());
}

// Runs the command in the mount that `daemon` serves, and asks for the end.
Result<DrainReport> RunAndDrain(Job job, const Config& config, const DaemonStatus& daemon,
                                Supervisor& supervisor, RunAccount& account) {
  job.preloads = config.preload;
  const Result<Path> program = GuardedProgram(job, daemon.state);
  if (program && config.launcher.empty()) AnnounceTiers(config, daemon.volume);
  account.NoteJobStart(daemon);
  account.NoteJobEnd(program ? supervisor.RunJob(job, *program) : program.error());
  Result<DrainReport> report = supervisor.Unmount(daemon.state, config);
  account.NoteDrain(report);
  return report;
}

Result<int> RunHere(const Invocation& invocation, RunAccount& account) {
  Job job{.words = invocation.job, .working_dir = WorkingDirWithin(invocation.operands[1])};
  auto [plan, state] = TRY(PrepareMount(invocation));
  job.mountpoint = plan.site->mountpoint;
  if (const Result<> ready = GetReady(plan, job, account); !ready) {
    state.Vacate();
    return ready.error();
  }
  DaemonProcess daemon = TRY(StartWhereAllowed(plan, std::move(state)));
  Supervisor supervisor([&] { daemon.Signal(SIGTERM); });
  const Result<DrainReport> report =
      RunAndDrain(job, plan.config, daemon.first_status(), supervisor, account);
  if (!report || report->fate != DrainReport::Fate::kBusy) return account.Close(daemon.Conclude(report));
  if (report->refusal.empty()) {
    LeaveToStragglers(plan.config.state);
  } else {
    ReportRefusal(*report, job.mountpoint);
  }
  return account.Close(ReportDrain(report, plan.config.state));
}

Result<int> RunOnNodes(const Invocation& invocation, RunAccount& account) {
  const Result<Path> here = Resolve(".");
  TRY(account.CheckWritable());
  TRY(CheckProgramIfTraced(invocation));
  Launcher launcher = TRY(Launcher::Start(invocation));
  DaemonStatus local;
  // A signal that comes while the nodes start waits for the job, so that no mount is left behind.
  Supervisor supervisor([&] { kill(static_cast<pid_t>(local.pid), SIGTERM); });
  if (const std::optional<int> status = TRY(launcher.AwaitNodes(Signals({})))) return *status;
  local = TRY(launcher.LocalDaemon());
  const Job job{.words = invocation.job,
                .mountpoint = local.mountpoint,
                .working_dir = here && IsWithin(*here, local.mountpoint) ? *here : Path()};
  return account.Close(
      launcher.Conclude(local, RunAndDrain(job, invocation.config, local, supervisor, account)));
}

}  // namespace

Result<int> RunCommand(const Invocation& invocation) {
  const bool is_launched = !invocation.config.launcher.empty();
  if (!is_launched) WarnIfJobHasMoreNodes();
  RunAccount account = TRY(RunAccount::Plan(invocation));
  return is_launched ? RunOnNodes(invocation, account) : RunHere(invocation, account);
}

}  // namespace tierfs::cli
