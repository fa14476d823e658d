#include "cli/commands/commands.h"
#include "cli/errors.h"
#include "cli/job/job.h"
#include "cli/job/launcher.h"
#include "cli/job/scheduler.h"
#include "cli/job/slurm_steps.h"
#include "cli/job/supervisor.h"
#include "cli/mounting/utab.h"
#include "daemon/daemon_process.h"
#include "daemon/mount_plan.h"

namespace tierfs::cli {
namespace {

Result<int> MountOnNodes(const Invocation& invocation, bool covers_working_dir) {
  Launcher launcher = TRY(Launcher::Start(invocation));
  if (const std::optional<int> status = TRY(launcher.AwaitNodes(Signals{SIGINT, SIGTERM}))) return *status;
  if (covers_working_dir) WarnOfCoveredWorkingDir();
  if (!invocation.config.foreground) return kExitDone;
  const DaemonStatus local = TRY(launcher.LocalDaemon());
  Supervisor supervisor([&] { kill(static_cast<pid_t>(local.pid), SIGTERM); });
  supervisor.AwaitInterrupt([&] { return launcher.HasEnded(); });
  return launcher.Conclude(local, supervisor.Unmount(local.state, invocation.config));
}

}  // namespace

Result<int> MountCommand(const Invocation& invocation) {
  TRY(CheckStepsWillFind(invocation.operands[1]));
  const bool covers_working_dir = !WorkingDirWithin(invocation.operands[1]).empty();
  if (!invocation.config.launcher.empty()) return MountOnNodes(invocation, covers_working_dir);
  WarnIfJobHasMoreNodes();
  const auto announce = [&](const DaemonStatus& status) {
    EnterInUtab(status.state, status.mountpoint);
    AnnounceTiers(invocation.config, status.volume);
    if (covers_working_dir) WarnOfCoveredWorkingDir();
    return true;
  };
  auto [plan, state] = TRY(PrepareMount(invocation));
  if (plan.config.foreground) Die(RunAlone(plan, std::move(state), announce));
  announce(TRY(DaemonProcess::Start(plan, std::move(state))).first_status());
  return kExitDone;
}

}  // namespace tierfs::cli
