#include "cli/commands/commands.h"
#include "cli/commands/launched_commands.h"
#include "cli/control/drain_client.h"
#include "cli/daemon/daemon_process.h"
#include "cli/errors.h"
#include "cli/job/run_account.h"
#include "cli/job/scheduler.h"
#include "cli/job/slurm_steps.h"
#include "cli/job/supervisor.h"
#include "cli/mounting/holders.h"
#include "cli/mounting/mount_plan.h"
#include "cli/mounting/mount_rights.h"
#include "cli/mounting/mounts.h"
#include "cli/state/recovery.h"
#include "fs/fuse/fusermount.h"

namespace tierfs::cli {
namespace {

// The last steps before the daemon starts.
Result<> GetReady(const DaemonPlan& plan, const Job& job, const RunAccount& account) {
  TRY(account.CheckWritable());
  // The daemon empties the trace. What a dead one left comes first, though: it must land, and may be the
  // program.
  const Path& state = plan.config.state;
  if (!plan.config.trace.empty() && (!HoldsRecords(state) || fs::Volume::IsKept(state)))
    TRY(job.CheckProgramAhead(plan.site->backing));
  return EnterNamespaceIfNeeded(plan.config, plan.site->mountpoint);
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

// Returns the exit status of the drain.
int Finish(const Config& config, DaemonProcess& daemon, Supervisor& supervisor, RunAccount& account) {
  const UnmountRequest request{.drain = config.drain, .busy_patience = Supervisor::kStragglerPatience};
  const Result<DrainReport> report =
      AwaitDrain(config.state, request, [&] { return supervisor.ShouldStop(); });
  account.NoteDrain(report);
  if (!report || report->fate != DrainReport::Fate::kBusy) return daemon.Conclude(report);
  if (report->refusal.empty()) {
    LeaveToStragglers(config.state);
  } else {
    ReportRefusal(*report, daemon.first_status().mountpoint);
  }
  return ReportDrain(report, config.state, HowToRecover(config.state));
}

}  // namespace

Result<int> RunCommand(const Invocation& invocation) {
  if (!invocation.config.launcher.empty()) return RunOnNodes(invocation);
  WarnIfJobHasMoreNodes();
  Job job{.words = invocation.job,
          .working_dir = WorkingDirWithin(invocation.operands[1]),
          .preloads = invocation.config.preload};
  RunAccount account = TRY(RunAccount::Plan(invocation));
  auto [plan, state] = TRY(PrepareMount(invocation.operands[0], invocation.operands[1], invocation.config));
  job.mountpoint = plan.site->mountpoint;
  if (const Result<> ready = GetReady(plan, job, account); !ready) {
    state.Vacate();
    return ready.error();
  }
  DaemonProcess daemon = TRY(StartWhereAllowed(plan, std::move(state)));
  Supervisor supervisor([&] { daemon.Signal(SIGTERM); });
  const Result<Path> program = GuardedProgram(job, plan.config.state);
  if (program) AnnounceTiers(plan.config, daemon.first_status().volume);
  account.NoteJobStart(daemon.first_status());
  account.NoteJobEnd(program ? supervisor.RunJob(job, *program) : program.error());
  return account.Close(Finish(plan.config, daemon, supervisor, account));
}

}  // namespace tierfs::cli
