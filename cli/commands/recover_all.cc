#include "cli/commands/recover_all.h"

#include "cli/errors.h"
#include "cli/state/membership.h"
#include "cli/state/private_folder.h"
#include "cli/state/recovery.h"
#include "cli/state/registry.h"

namespace tierfs::cli {
namespace {

Result<int> RecoverIfDead(const Path& state, const Config& config) {
  if (IsInUse(state) || fs::Volume::IsKept(state)) return kExitDone;
  TRY(ResolveTrusted(state));
  // This clears the dead mount, which would stand in the way of other jobs until a whole job is recovered.
  StateFolder folder = TRY(ClaimStateFolder(state));
  TRY(RefuseIfMember(state));
  // A mount may have come and gone since the first look.
  if (!HoldsRecords(state) || fs::Volume::IsKept(state)) {
    folder.Vacate();
    return kExitDone;
  }
  const int status = TRY(Recover(std::move(folder), config, /*interruptible=*/false));
  if (status == kExitDone) Say("nothing is left to land from {}", state.native());
  return status;
}

}  // namespace

Result<int> RecoverAll(const Config& config) {
  if (!config.state.empty() || !config.launcher.empty())
    return Fail(kWrongUsage,
                "--all finds the state folders of this node by itself; give no --state or --launcher");
  int worst = kExitDone;
  for (const Path& state : RegisteredStates()) {
    const Result<int> status = RecoverIfDead(state, config);
    if (!status) SayLine(status.error().Message());
    if (!status || *status != kExitDone) worst = kExitNotLanded;
  }
  return worst;
}

}  // namespace tierfs::cli
