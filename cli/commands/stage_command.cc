#include <algorithm>

#include "base/text.h"
#include "base/units.h"
#include "cli/commands/commands.h"
#include "cli/control/drain_client.h"
#include "cli/control/locate.h"
#include "cli/daemon/signals.h"
#include "cli/errors.h"
#include "cli/output/progress.h"

namespace tierfs::cli {
namespace {

using Action = fs::StageRequest::Action;

struct Wording {
  std::string_view doing;
  std::string_view done;
};

// One of the four commands, over the mounts that its paths are in.
class Staging {
 public:
  Staging(const Config& config, Action action, Wording wording)
      : config_(config), action_(action), wording_(wording) {}

  // Returns the exit status.
  Result<int> Run(const Path& state, std::span<const Located> places) {
    const int drained = action_ == Action::kEvict ? Land(state, places) : kExitDone;
    if (stopped_ && drained != kExitDone) return drained;
    const Result<fs::StageOutcome> outcome =
        Await(state, {.action = action_, .paths = RelativePaths(places), .tier = config_.target_tier});
    if (!outcome) {
      if (drained != kExitDone && outcome.code() == ECONNREFUSED) return drained;
      SayLine(At(places.front().mount.point.native(), outcome.error()).Message());
      return std::max(drained, ExitStatusOf(outcome.error()));
    }
    for (const std::string& remark : outcome->remarks) SayLine(remark);
    const std::string bytes = action_ == Action::kUnpin ? "" : ", " + FormatSize(outcome->bytes);
    if (outcome->whole)
      TRY(Print(fmt::format("{} {}{}\n", wording_.done, Counted(outcome->files, "file"), bytes)));
    return std::max(drained, outcome->whole ? kExitDone : kExitFailed);
  }

 private:
  bool ShouldStop() { return stopped_ = stopped_ || signals_.Take().has_value(); }

  int Land(const Path& state, std::span<const Located> places) {
    fs::FlushRequest request = config_.drain;
    request.paths = RelativePaths(places);
    request.declares = false;
    const Result<DrainReport> report = AwaitDrain(state, request, [this] { return ShouldStop(); });
    if (report && report->landed) return kExitDone;
    return ReportDrain(report, state, "tierfs evict " + QuoteIfFew(places).value_or("PATH..."));
  }

  Result<fs::StageOutcome> Await(const Path& state, const fs::StageRequest& request) {
    if (!ShouldStop()) {
      Result<fs::StageOutcome> outcome = AwaitOutcome<fs::StageOutcome, fs::StageProgress>(
          state, request, wording_.doing, [this] { return ShouldStop(); });
      if (!stopped_) return outcome;
    }
    return Fail(ECANCELED, "stopped while {}; run the command again to finish", wording_.doing);
  }

  const Config& config_;
  const Action action_;
  const Wording wording_;
  const Signals signals_{SIGINT, SIGTERM};
  bool stopped_ = false;
};

Result<int> Stage(const Invocation& invocation, Action action, Wording wording) {
  const PlacesByState mounts = TRY(LocateAll(invocation.operands));
  Staging staging(invocation.config, action, wording);
  int status = kExitDone;
  for (const auto& [state, places] : mounts) status = std::max(status, TRY(staging.Run(state, places)));
  return status;
}

}  // namespace

Result<int> PrefetchCommand(const Invocation& invocation) {
  return Stage(invocation, Action::kPrefetch, {"prefetching", "prefetched"});
}

Result<int> EvictCommand(const Invocation& invocation) {
  return Stage(invocation, Action::kEvict, {"evicting", "evicted"});
}

Result<int> PinCommand(const Invocation& invocation) {
  return Stage(invocation, Action::kPin, {"pinning", "pinned"});
}

Result<int> UnpinCommand(const Invocation& invocation) {
  return Stage(invocation, Action::kUnpin, {"unpinning", "unpinned"});
}

}  // namespace tierfs::cli
