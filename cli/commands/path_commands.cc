#include <algorithm>

#include "base/text.h"
#include "base/units.h"
#include "cli/commands/commands.h"
#include "cli/control/client.h"
#include "cli/control/locate.h"
#include "cli/errors.h"
#include "cli/output/progress.h"
#include "cli/signals.h"

namespace tierfs::cli {
namespace {

using Action = fs::StageRequest::Action;

struct Wording {
  std::string_view doing;
  std::string_view done;
};

// The work of one command on the paths that it was given, mount by mount. Ctrl-C stops all that is left.
class PathWork {
 public:
  explicit PathWork(const Config& config) : config_(config) {}

  // These return the exit status.
  int Flush(const Path& state, std::span<const Located> places) {
    const Result<DrainReport> report = Land(state, places, /*declares=*/true);
    // Notices are for `status` and the end of the job, not for each of its flushes.
    if (report && report->landed && report->failed_pipelines == 0) return kExitDone;
    // It is done again for the whole mount if the paths are too many to repeat.
    return ReportDrain(
        report, state,
        "tierfs flush " + QuoteIfFew(places).value_or(ShellQuote(places.front().mount.point.native())));
  }

  Result<int> Stage(const Path& state, std::span<const Located> places, Action action, Wording wording) {
    const int drained = action == Action::kEvict ? LandToEvict(state, places) : kExitDone;
    if (stopped_ && drained != kExitDone) return drained;
    const Result<fs::StageOutcome> outcome = Await(
        state, {.action = action, .paths = RelativePaths(places), .tier = config_.target_tier}, wording);
    if (!outcome) {
      if (drained != kExitDone && outcome.code() == ECONNREFUSED) return drained;
      SayLine(At(places.front().mount.point.native(), outcome.error()).Message());
      return std::max(drained, ExitStatusOf(outcome.error()));
    }
    for (const std::string& remark : outcome->remarks) SayLine(remark);
    const std::string bytes = action == Action::kUnpin ? "" : ", " + FormatSize(outcome->bytes);
    if (outcome->whole)
      TRY(Print(fmt::format("{} {}{}\n", wording.done, Counted(outcome->files, "file"), bytes)));
    return std::max(drained, outcome->whole ? kExitDone : kExitFailed);
  }

 private:
  bool ShouldStop() { return stopped_ = stopped_ || signals_.Take().has_value(); }

  Result<DrainReport> Land(const Path& state, std::span<const Located> places, bool declares) {
    fs::FlushRequest request = config_.drain;
    request.paths = RelativePaths(places);
    request.declares = declares;
    return AwaitDrain(state, request, [this] { return ShouldStop(); });
  }

  int LandToEvict(const Path& state, std::span<const Located> places) {
    const Result<DrainReport> report = Land(state, places, /*declares=*/false);
    if (report && report->landed) return kExitDone;
    return ReportDrain(report, state, "tierfs evict " + QuoteIfFew(places).value_or("PATH..."));
  }

  Result<fs::StageOutcome> Await(const Path& state, const fs::StageRequest& request, Wording wording) {
    if (!ShouldStop()) {
      Result<fs::StageOutcome> outcome = AwaitOutcome<fs::StageOutcome, fs::StageProgress>(
          state, request, wording.doing, [this] { return ShouldStop(); });
      if (!stopped_) return outcome;
    }
    return Fail(ECANCELED, "stopped while {}; run the command again to finish", wording.doing);
  }

  const Config& config_;
  const Signals signals_{SIGINT, SIGTERM};
  bool stopped_ = false;
};

Result<int> Stage(const Invocation& invocation, Action action, Wording wording) {
  const PlacesByState mounts = TRY(LocateAll(invocation.operands));
  PathWork work(invocation.config);
  int status = kExitDone;
  for (const auto& [state, places] : mounts)
    status = std::max(status, TRY(work.Stage(state, places, action, wording)));
  return status;
}

}  // namespace

Result<int> FlushCommand(const Invocation& invocation) {
  const PlacesByState mounts = TRY(LocateAll(invocation.operands));
  PathWork work(invocation.config);
  int status = kExitDone;
  for (const auto& [state, places] : mounts) status = std::max(status, work.Flush(state, places));
  return status;
}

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
