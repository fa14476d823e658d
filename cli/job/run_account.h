#pragma once

#include <optional>

#include "cli/config/config.h"
#include "cli/control/protocol.h"
#include "cli/report/history/subject.h"

namespace tierfs::cli {

// What `run` tells of its job at the end: the summary, and the report. Nothing that goes wrong here after the
// job has started changes the exit status.
class RunAccount {
 public:
  // Call it before mounting. It refuses a report in a place that will not do.
  static Result<RunAccount> Plan(const Invocation& invocation);
  // Call it once the report's folder is free of dead mounts.
  Result<> CheckWritable() const;

  void NoteJobStart(const DaemonStatus& daemon);
  void NoteJobEnd(const Result<int>& status);
  // Call it before the daemon is stopped.
  void NoteDrain(const Result<DrainReport>& report);
  // Writes the report and says the summary. Returns the exit status of `run`.
  Result<int> Close(int drain_status);

 private:
  RunAccount(const Invocation& invocation, Path report)
      : invocation_(invocation), report_(std::move(report)) {}

  Result<> SaveReport() const;

  const Invocation& invocation_;
  Path report_;  // Absolute, since the working directory may go with the mount.
  DaemonStatus daemon_;
  Instant job_began_;
  insight::Run run_;
  Result<int> job_status_;
  std::optional<insight::Subject> subject_;
};

}  // namespace tierfs::cli
