#include "daemon/share.h"

#include <sys/vfs.h>

#include "base/log.h"
#include "base/text.h"
#include "base/units.h"
#include "cli/config/defaults.h"
#include "cli/config/rule_spec.h"
#include "cli/errors.h"
#include "cli/patience.h"
#include "cli/state/membership.h"
#include "cli/state/registry.h"
#include "cli/state/state_folder.h"
#include "cli/state/tier_folders.h"
#include "fs/core.h"

namespace tierfs::cli {
namespace {

// A state folder that is in use, or of a newer format.
bool HasOwnRemedy(const Error& error) {
  return error.explained && (error.code == EBUSY || error.code == kWrongUsage);
}

Result<> CheckBackingAnswers(const Path& backing, const Config& config) {
  const std::optional<int> answer = WithPatience(config.drain.timeout, [backing] {
    struct statfs ignored{};
    return statfs(backing.c_str(), &ignored) == 0 ? 0 : errno;
  });
  const int code = answer.value_or(ETIMEDOUT);
  if (code == 0) return {};
  if (code == ENOENT && fs::Volume::IsKept(config.state)) {
    return Fail(ENOENT,
                "the backing directory {} is gone; to free what was kept, make it again, empty, then: {}",
                backing.native(), HowToRecover(config.state));
  }
  return Fail(kNotLanded, "the backing directory {}: {}; the data is kept; once it is back, finish with: {}",
              backing.native(),
              answer ? Cause(code) : "no answer for " + FormatDuration(config.drain.timeout),
              HowToRecover(config.state));
}

class WholeShare final : public Share {
 public:
  explicit WholeShare(DaemonPlan plan) : Share(std::move(plan)) {}

  Result<> Open() override {
    TRY(RefuseIfMember(state()));
    TRY(SettleOptions(state()));
    Result<std::unique_ptr<fs::Volume>> opened = fs::Volume::Open(options_);
    if (!opened && !plan_.site && !HasOwnRemedy(opened.error()) && !fs::Volume::IsKept(state())) {
      return Fail(kNotLanded,
                  "{}; data may not have landed, and is kept; once that is mended, finish with: {}",
                  opened.error().Message(), HowToRecover(state()));
    }
    volume_ = TRY(std::move(opened));
    return Enrol();
  }

  void Abandon() override {
    if (volume_) LogIfFailed(volume_->Close());
    LogIfFailed(Vacate());
  }

  fs::Volume* volume() override { return volume_.get(); }
  placement::Engine& engine() override { return volume_->core().engine; }
  fs::FileSystem& file_system() override { return volume_->file_system(); }
  void Link(fs::Mount* mount) override { volume_->SetKernelCache(mount ? &mount->kernel_cache() : nullptr); }
  Result<> CollectWrites() override { return volume_->core().data->CollectWrites(std::nullopt); }
  void ReleaseAll() override { volume_->ReleaseAll(); }

 private:
  std::unique_ptr<fs::Volume> volume_;
};

}  // namespace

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

std::unique_ptr<Share> Share::Whole(DaemonPlan plan) { return std::make_unique<WholeShare>(std::move(plan)); }

Result<> Share::Enrol() {
  if (const Result<> registered = Register(options_.backing, state()); !registered)
    LogWarning("after a crash, only --state will find this folder: {}", registered.error().Message());
  return {};
}

Result<> Share::Vacate() {
  RemoveOwnTierFolders(stored_tiers_);
  RemoveOwnTierFolders(options_.tiers);
  return {};
}

Result<> Share::SettleOptions(const Path& folder, const Path& others_backing) {
  const Config& config = plan_.config;
  const Result<fs::VolumeOptions> stored = fs::Volume::StoredOptions(folder);
  if (!stored && stored.code() != ENOENT) return UnreadableRecords(folder, stored.error());
  if (!stored && !plan_.site && others_backing.empty())
    return Fail(kNoRecords, "{} holds no records", state().native());
  if (stored) stored_tiers_ = stored->tiers;
  TRY(RestoreTierFolders(stored_tiers_));

  const tiers::IoEngine io_engine = TRY(tiers::ResolveIoEngine(config.io_engine));
  options_ = {.backing = stored ? stored->backing : others_backing,
              .state = state(),
              .tiers = stored_tiers_,
              .io_engine = io_engine,
              .placement = config.placement};
  if (!plan_.site) return CheckBackingAnswers(options_.backing, config);

  options_.backing = plan_.site->backing;
  options_.mountpoint = plan_.site->mountpoint;
  options_.keep = config.keep;
  options_.hardware = config.hardware;
  options_.trace = config.trace;
  options_.pipelines = config.pipelines;
  TRY(ChooseTiers());
  return BindRules(options_.placement, options_.tiers);
}

Result<> Share::ChooseTiers() {
  if (!plan_.config.tiers.empty()) {
    options_.tiers = plan_.config.tiers;
  } else if (stored_tiers_.empty()) {
    options_.tiers = TRY(DefaultTiers(*plan_.site, state()));
  } else {
    options_.tiers = TRY(ResolveTiers(stored_tiers_, *plan_.site, state()));
    return {};
  }
  return PrepareTierFolders(options_.tiers);
}

}  // namespace tierfs::cli
