#include "daemon/mount_plan.h"

#include "base/text.h"
#include "cli/config/defaults.h"
#include "cli/config/rule_spec.h"
#include "cli/errors.h"
#include "cli/mounting/inherited.h"
#include "cli/mounting/mounts.h"
#include "cli/output/output_file.h"
#include "cli/output/text_output.h"
#include "cli/paths.h"
#include "cli/state/kept_state.h"
#include "cli/state/private_folder.h"
#include "cli/state/tier_folders.h"
#include "daemon/recovery.h"

namespace tierfs::cli {
namespace {

// Returns the state folder of the dead mount that was there, or nothing.
Result<Path> ClearMountpoint(const Path& mountpoint) {
  const std::optional<MountEntry> mount = MountHolding(mountpoint);
  if (!mount || mount->point != mountpoint) return Path();
  if (!IsDead(*mount)) {
    return Fail(EBUSY, "{} is already a tierfs mount; use it, or end it with: tierfs unmount {}",
                mountpoint.native(), ShellQuote(mountpoint.native()));
  }
  TRY(Detach(mountpoint));
  return Path(mount->source);
}

// For a mount without --state. Returns the folder if it is a kept one, which is taken at once.
Result<std::optional<StateFolder>> ChooseStateFolder(const Site& site, Config& config) {
  config.state = AvoidAdopted(TRY(DefaultStateFolder(site)), site);
  if (HoldsRecords(config.state)) return std::optional<StateFolder>();
  std::optional<StateFolder> adopted = AdoptKeptState(site);
  if (adopted) config.state = adopted->path();
  return adopted;
}

Result<> ResolveFolders(const Site& site, Config& config) {
  config.state = TRY(ResolveTrusted(config.state));
  TRY(site.CheckOutside("the state folder", config.state));
  config.tiers = TRY(ResolveTiers(std::move(config.tiers), site, config.state));
  if (config.trace.empty()) return {};
  if (config.trace == kStandardOutput)
    Say("a trace cannot go to standard output, so it goes to a file named -");
  config.trace = TRY(Resolve(config.trace));
  // It is opened before the mount, so it would be hidden underneath.
  if (IsReachedThrough(config.trace, site.mountpoint) && !IsReachedThrough(site.mountpoint, site.backing))
    return Fail(kWrongUsage, "the trace {} is inside the mount; give a file outside it",
                config.trace.native());
  std::error_code error;
  if (equivalent(config.trace, config.file, error) || IsReachedThrough(config.trace, config.state))
    return Fail(kWrongUsage, "the trace {} would overwrite the configuration or the state; give another file",
                config.trace.native());
  return CheckSparesMounts(config.trace);
}

void WarnOfHiddenFiles(const Site& site) {
  std::error_code error;
  if (IsReachedThrough(site.mountpoint, site.backing) || std::filesystem::is_empty(site.mountpoint, error) ||
      error)
    return;
  Say("{} is not empty; what it holds is hidden until the unmount", site.mountpoint.native());
}

}  // namespace

Result<PreparedMount> PrepareMount(const Invocation& invocation) {
  Config config = invocation.config;
  // Every path is resolved first, since clearing a dead mount may take the working directory away.
  const Site site = TRY(Site::Of(invocation.operands[0], invocation.operands[1]));
  TRY(site.CheckApart());
  // The daemon checks the rules too, for tiers that only it can know.
  if (!config.tiers.empty()) TRY(BindRules(config.placement, config.tiers));
  std::optional<StateFolder> adopted;
  if (config.state.empty()) adopted = TRY(ChooseStateFolder(site, config));
  TRY(ResolveFolders(site, config));
  const Path dead_state = TRY(ClearMountpoint(site.mountpoint));
  TRY(CheckReadableDirectory("the mountpoint", site.mountpoint));
  TRY(RecoverOthers(site.backing, config));
  if (!dead_state.empty() && dead_state != config.state && HoldsRecords(dead_state)) {
    Say("cleared a dead mount of another directory; land what it left with: {}", HowToRecover(dead_state));
  }
  StateFolder state = adopted ? *std::move(adopted) : TRY(ClaimStateFolder(config.state));
  // Only now, since a dead mount of this state folder may have covered it.
  const Result<> readable = CheckReadableDirectory("the backing directory", site.backing);
  if (!readable) {
    state.Vacate();
    return readable.error();
  }
  WarnOfHiddenFiles(site);
  return PreparedMount{
      .plan = {.site = site, .config = std::move(config), .inherited_files = InheritedFilesIn(site.backing)},
      .state = std::move(state)};
}

void AnnounceTiers(const Config& config, const fs::VolumeStatus& volume) {
  if (!config.tiers.empty()) return;
  if (volume.nodes.empty()) {
    Say("tiers: {}", DescribeTiers(volume.tiers));
  } else {
    Say("tiers of rank 0: {}", DescribeTiers(volume.nodes.front().tiers));
  }
}

}  // namespace tierfs::cli
