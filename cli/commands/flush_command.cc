#include <algorithm>

#include "base/text.h"
#include "cli/commands/commands.h"
#include "cli/control/drain_client.h"
#include "cli/control/locate.h"
#include "cli/daemon/signals.h"
#include "cli/errors.h"

namespace tierfs::cli {
namespace {

// The command that does it again, for the whole mount if the paths are too many to repeat.
std::string HowToRepeat(std::span<const Located> places) {
  return "tierfs flush " + QuoteIfFew(places).value_or(ShellQuote(places.front().mount.point.native()));
}

}  // namespace

Result<int> FlushCommand(const Invocation& invocation) {
  const PlacesByState places_by_state = TRY(LocateAll(invocation.operands));
  const Signals signals{SIGINT, SIGTERM};
  bool stopped = false;
  const auto should_stop = [&] { return stopped = stopped || signals.Take().has_value(); };
  int status = kExitDone;
  for (const auto& [state, places] : places_by_state) {
    fs::FlushRequest request = invocation.config.drain;
    request.paths = RelativePaths(places);
    const Result<DrainReport> report = AwaitDrain(state, request, should_stop);
    // Notices are for `status` and the end of the job, not for each of its flushes.
    if (!report || !report->landed || report->failed_pipelines != 0)
      status = std::max(status, ReportDrain(report, state, HowToRepeat(places)));
  }
  return status;
}

}  // namespace tierfs::cli
