#include "cli/volume_setup.h"

#include <sys/vfs.h>

#include <future>
#include <thread>

#include "base/units.h"
#include "cli/defaults.h"
#include "cli/errors.h"
#include "cli/membership.h"
#include "cli/paths.h"
#include "cli/rule_spec.h"
#include "cli/state_folder.h"
#include "cli/tier_folders.h"

namespace tierfs::cli {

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

Result<std::unique_ptr<fs::Volume>> VolumeSetup::Open(const DaemonPlan& plan) {
  const Config& config = plan.config;
  TRY(RefuseIfMember(config.state));
  TRY(ReadRecords(config.state));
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
  return fs::Volume::Open(options_);
}

Result<> VolumeSetup::ReadRecords(const Path& state) {
  Result<fs::VolumeOptions> stored = fs::Volume::StoredOptions(state);
  if (stored.code() == ENOENT) return {};
  stored_ = TRY(std::move(stored));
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
