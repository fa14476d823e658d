#include "cli/drain_client.h"

#include "cli/connection.h"
#include "cli/errors.h"
#include "cli/progress.h"
#include "cli/state_folder.h"
#include "cli/text_output.h"

namespace tierfs::cli {

Result<DrainReport> AwaitDrain(const Path& state, const Request& request,
                               const std::function<bool()>& should_stop) {
  const Connection connection = TRY(Ask(state, request));
  ProgressDisplay display;
  while (!should_stop()) {
    if (!connection.Readable(std::chrono::milliseconds(100))) continue;
    Reply reply = TRY(connection.Receive());
    if (auto* report = std::get_if<DrainReport>(&reply)) return std::move(*report);
    if (const auto* progress = std::get_if<fs::FlushProgress>(&reply)) display.Show(*progress);
  }
  return Error{.code = ECANCELED};
}

int ReportDrain(const Result<DrainReport>& report, const Path& state, std::string_view finish_command) {
  if (report) {
    for (const std::string& line : DescribeDrain(*report, finish_command)) SayLine(line);
    if (report->kept) SayLine(DescribeKept(report->volume, HowToRecover(state)));
    if (!report->landed) return kExitNotLanded;
    return report->failed_pipelines == 0 ? kExitDone : kExitFailed;
  }
  switch (report.code()) {
    case ECANCELED:
      Say("stopped before all data had landed; it is kept; finish with: {}", finish_command);
      return kExitNotLanded;
    case ECONNREFUSED:
    case ECONNRESET:
      Say("the daemon has died, and data may not have landed; finish with: {}", HowToRecover(state));
      return kExitNotLanded;
    default:
      Say("{}; to try again: {}", report.error().Message(), finish_command);
      return kExitFailed;
  }
}

}  // namespace tierfs::cli
