#include "cli/commands/commands.h"
#include "cli/commands/launched_commands.h"
#include "cli/commands/recover_all.h"
#include "cli/errors.h"
#include "cli/state/recovery.h"

namespace tierfs::cli {

Result<int> RecoverCommand(const Invocation& invocation) {
  if (invocation.config.recover_all) return RecoverAll(invocation.config);
  if (!invocation.config.launcher.empty()) return RecoverNodes(invocation);
  const Path state = TRY(ExistingStateFolder(invocation.config));
  StateFolder folder = TRY(ClaimStateFolder(state));
  if (!HoldsRecords(state)) {
    folder.Vacate();
    Say("{} holds no records, so there is nothing to land", state.native());
    return kExitDone;
  }
  const bool kept = fs::Volume::IsKept(state);
  const int status = TRY(Recover(std::move(folder), invocation.config, /*interruptible=*/true));
  if (status == kExitDone)
    Say("{} {}", kept ? "freed what was kept in" : "nothing is left to land from", state.native());
  return status;
}

}  // namespace tierfs::cli
