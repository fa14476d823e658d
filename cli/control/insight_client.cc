#include "cli/control/insight_client.h"

#include "cli/control/connection.h"
#include "cli/output/text_output.h"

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

}  // namespace tierfs::cli
