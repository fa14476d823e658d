#include "cli/commands/commands.h"
#include "cli/errors.h"
#include "cli/job/launcher.h"
#include "daemon/recovery.h"

namespace tierfs::cli {

Result<int> RecoverCommand(const Invocation& invocation) {
  const Config& config = invocation.config;
  if (config.recover_all) {
    if (config.state.empty() && config.launcher.empty()) return RecoverAll(config);
    return Fail(kWrongUsage,
                "--all finds the state folders of this node by itself; give no --state or --launcher");
  }
  if (!config.launcher.empty()) {
    Launcher launcher = TRY(Launcher::Start(invocation));
    return TRY(launcher.AwaitNodes(Signals{SIGINT, SIGTERM})).value_or(kExitFailed);
  }
  const Path state = TRY(ExistingStateFolder(config));
  StateFolder folder = TRY(ClaimStateFolder(state));
  if (!HoldsRecords(state)) {
    folder.Vacate();
    Say("{} holds no records, so there is nothing to land", state.native());
    return kExitDone;
  }
  const bool kept = fs::Volume::IsKept(state);
  const int status = TRY(Recover(std::move(folder), config, /*interruptible=*/true));
  if (status == kExitDone)
    Say("{} {}", kept ? "freed what was kept in" : "nothing is left to land from", state.native());
  return status;
}

}  // namespace tierfs::cli
