#include "cli/daemon/volume_setup.h"

#include <sys/vfs.h>

#include <future>
#include <thread>

#include "base/text.h"
#include "base/units.h"
#include "cli/config/defaults.h"
#include "cli/config/rule_spec.h"
#include "cli/errors.h"
#include "cli/paths.h"
#include "cli/state/membership.h"
#include "cli/state/state_folder.h"
#include "cli/state/tier_folders.h"

namespace tierfs::cli {
namespace {

// A state folder that is in use, or of a newer format.
bool HasOwnRemedy(const Error& error) {
  return error.explained && (error.code == EBUSY || error.code == kWrongUsage);
}

}  // namespace

Result<> CheckBackingAnswers(const Path& backing, const Config& config) {
  std::packaged_task<int()> probe([backing] {
    struct statfs ignored{};
    return statfs(backing.c_str(), &ignored) == 0 ? 0 : errno;
  });
  std::future<int> answer = probe.get_future();
  std::thread(std::move(probe)).detach();
  const bool answered = answer.wait_for(config.drain.timeout) == std::future_status::ready;
  const int code = answered ? answer.get() : ETIMEDOUT;
  if (code == 0) return {};
  if (code == ENOENT && fs::Volume::IsKept(config.state)) {
    return Fail(ENOENT,
                "the backing directory {} is gone; to free what was kept, make it again, empty, then: {}",
                backing.native(), HowToRecover(config.state));
  }
  return Fail(kNotLanded, "the backing directory {}: {}; the data is kept; once it is back, finish with: {}",
              backing.native(),
              answered ? Cause(code) : "no answer for " + FormatDuration(config.drain.timeout),
              HowToRecover(config.state));
}

Error UnreadableRecords(const Path& state, const Error& cause) {
  if (HasOwnRemedy(cause)) return cause;
  const std::string folder = ShellQuote(state.native());
  if (fs::Volume::IsKept(state)) {
    return Fail(
        EIO, "cannot read the records in {0}: {1}; they are of clean data only, so remove {0} and its pools",
        folder, cause.Message());
  }
  return Fail(
      kNotLanded,
      "cannot read the records in {0}: {1}; data may not have landed, and is kept; mend or restore them, "
      "then: {2}; to give it up instead, remove {0} and check which files reached the backing directory",
      folder, cause.Message(), HowToRecover(state));
}

Result<fs::VolumeOptions> VolumeSetup::OptionsFor(const DaemonPlan& plan, const Path& earlier) {
  const Config& config = plan.config;
  TRY(ReadRecords(earlier));
  if (!plan.site && stored_.tiers.empty())
    return Fail(kNoRecords, "{} holds no records", config.state.native());
  options_ = {.backing = plan.site ? plan.site->backing : stored_.backing,
              .state = config.state,
              .tiers = stored_.tiers,
              .io_engine = TRY(tiers::ResolveIoEngine(config.io_engine)),
              .placement = config.placement};
  if (plan.site) {
    options_.mountpoint = plan.site->mountpoint;
    options_.keep = config.keep;
    options_.hardware = config.hardware;
    options_.trace = config.trace;
    options_.pipelines = config.pipelines;
    TRY(ChooseTiers(*plan.site, config));
    TRY(BindRules(options_.placement, options_.tiers));
  } else {
    TRY(CheckBackingAnswers(options_.backing, config));
  }
  return options_;
}

Result<std::unique_ptr<fs::Volume>> VolumeSetup::Open(const DaemonPlan& plan) {
  const Config& config = plan.config;
  TRY(RefuseIfMember(config.state));
  Result<std::unique_ptr<fs::Volume>> volume = fs::Volume::Open(TRY(OptionsFor(plan, config.state)));
  if (volume || plan.site || HasOwnRemedy(volume.error()) || fs::Volume::IsKept(config.state)) return volume;
  return Fail(kNotLanded, "{}; data may not have landed, and is kept; once that is mended, finish with: {}",
              volume.error().Message(), HowToRecover(config.state));
}

Result<> VolumeSetup::ReadRecords(const Path& state) {
  Result<fs::VolumeOptions> stored = fs::Volume::StoredOptions(state);
  if (stored.code() == ENOENT) return {};
  if (!stored) return UnreadableRecords(state, stored.error());
  stored_ = *std::move(stored);
  return RestoreTierFolders(stored_.tiers);
}

Result<> VolumeSetup::ChooseTiers(const Site& site, const Config& config) {
  if (!config.tiers.empty()) {
    options_.tiers = config.tiers;
  } else if (stored_.tiers.empty()) {
    options_.tiers = TRY(DefaultTiers(site, config.state));
  } else {
    options_.tiers = TRY(ResolveTiers(stored_.tiers, site, config.state));
    return {};
  }
  return PrepareTierFolders(options_.tiers);
}

void VolumeSetup::RemoveEmptyFolders() const {
  RemoveOwnTierFolders(stored_.tiers);
  RemoveOwnTierFolders(options_.tiers);
}

}  // namespace tierfs::cli
