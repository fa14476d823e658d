#pragma once

#include <functional>
#include <string_view>

#include "cli/config/config.h"
#include "cli/control/protocol.h"
#include "cli/report/history/subject.h"

// What commands ask of a daemon, and what they tell the user of a drain.

namespace tierfs::cli {

insight::Subject SubjectOf(DaemonStatus status, insight::Record record);

// From the daemon of a state folder. ETIMEDOUT as for AskAndAwait.
Result<insight::Subject> AskSubject(const Path& state, insight::Detail detail, Duration patience);

// AwaitOutcome, for a request that drains.
Result<DrainReport> AwaitDrain(const Path& state, const Request& request,
                               const std::function<bool()>& should_stop);

// Says how a drain ended and, if data is left, that `finish_command` ends the job. Returns the exit status.
int ReportDrain(const Result<DrainReport>& report, const Path& state, std::string_view finish_command);
// With the command that recovers `state`.
int ReportDrain(const Result<DrainReport>& report, const Path& state);

// For a report with a refusal.
void ReportRefusal(const DrainReport& report, const Path& mountpoint);

}  // namespace tierfs::cli
