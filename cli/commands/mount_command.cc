#include "cli/commands/commands.h"
#include "cli/commands/launched_commands.h"
#include "cli/daemon/daemon.h"
#include "cli/daemon/daemon_process.h"
#include "cli/errors.h"
#include "cli/job/job.h"
#include "cli/job/scheduler.h"
#include "cli/job/slurm_steps.h"
#include "cli/mounting/mount_plan.h"
#include "cli/mounting/utab.h"

namespace tierfs::cli {

Result<int> MountCommand(const Invocation& invocation) {
  TRY(CheckStepsWillFind(invocation.operands[1]));
  if (!invocation.config.launcher.empty()) return MountOnNodes(invocation);
  WarnIfJobHasMoreNodes();
  const bool covers_working_dir = !WorkingDirWithin(invocation.operands[1]).empty();
  const auto announce = [&](const DaemonStatus& status) {
    EnterInUtab(status.state, status.mountpoint);
    AnnounceTiers(invocation.config, status.volume);
    if (covers_working_dir) WarnOfCoveredWorkingDir();
  };
  auto [plan, state] = TRY(PrepareMount(invocation.operands[0], invocation.operands[1], invocation.config));
  if (plan.config.foreground) {
    RunDaemon(plan, std::move(state), [&](const Result<DaemonStatus>& started) {
      if (started) {
        announce(*started);
      } else {
        SayLine(started.error().Message());
      }
      return true;
    });
  }
  const DaemonProcess daemon = TRY(DaemonProcess::Start(plan, std::move(state)));
  announce(daemon.first_status());
  return kExitDone;
}

}  // namespace tierfs::cli
