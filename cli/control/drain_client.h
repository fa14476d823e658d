#pragma once

#include <functional>
#include <string_view>

#include "cli/config/config.h"
#include "cli/control/protocol.h"

// A drain as a command sees it.

namespace tierfs::cli {

// AwaitOutcome, for a request that drains.
Result<DrainReport> AwaitDrain(const Path& state, const Request& request,
                               const std::function<bool()>& should_stop);

// Says how a drain ended and, if data is left, that `finish_command` ends the job. Returns the exit status.
int ReportDrain(const Result<DrainReport>& report, const Path& state, std::string_view finish_command);

// For a report with a refusal.
void ReportRefusal(const DrainReport& report, const Path& mountpoint);

}  // namespace tierfs::cli
