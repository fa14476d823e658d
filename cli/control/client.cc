#include "cli/control/client.h"

#include "base/text.h"
#include "cli/errors.h"
#include "cli/output/progress.h"
#include "cli/output/text_output.h"
#include "cli/state/state_folder.h"

namespace tierfs::cli {

insight::Subject SubjectOf(DaemonStatus status, insight::Record record) {
  insight::Subject subject{.mountpoint = std::move(status.mountpoint),
                           .backing = std::move(status.backing),
                           .volume = std::move(status.volume),
                           .record = std::move(record)};
  for (const fs::Problem& problem : subject.volume.problems) subject.problems.push_back(Describe(problem));
  return subject;
}

Result<insight::Subject> AskSubject(const Path& state, insight::Detail detail, Duration patience) {
  const Connection daemon = TRY(AskAndAwait(state, InsightRequest{detail}, patience));
  Insight answer = TRY(daemon.Expect<Insight>());
  return SubjectOf(std::move(answer.status), std::move(answer.record));
}

Result<DrainReport> AwaitDrain(const Path& state, const Request& request,
                               const std::function<bool()>& should_stop) {
  return AwaitOutcome<DrainReport, fs::FlushProgress>(state, request, "landing", should_stop);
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

int ReportDrain(const Result<DrainReport>& report, const Path& state) {
  return ReportDrain(report, state, HowToRecover(state));
}

void ReportRefusal(const DrainReport& report, const Path& mountpoint) {
  Say("{}; it stays mounted and served until then: tierfs unmount {}", report.refusal,
      ShellQuote(mountpoint.native()));
}

}  // namespace tierfs::cli
