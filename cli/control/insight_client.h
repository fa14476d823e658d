#pragma once

#include "cli/config/config.h"
#include "cli/control/protocol.h"
#include "cli/report/history/subject.h"

namespace tierfs::cli {

insight::Subject SubjectOf(DaemonStatus status, insight::Record record);

// From the daemon of a state folder. ETIMEDOUT as for AskAndAwait.
Result<insight::Subject> AskSubject(const Path& state, insight::Detail detail, Duration patience);

}  // namespace tierfs::cli
