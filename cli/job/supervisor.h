#pragma once

#include <functional>

#include "base/env/clock.h"
#include "cli/daemon/signals.h"
#include "cli/job/job.h"

namespace tierfs::cli {

// Has this process's signals, from before a job starts to the end of its drain.
class Supervisor {
 public:
  // For the job's last processes, which may still be dying or writing their last lines.
  static constexpr Duration kStragglerPatience = std::chrono::seconds(2);

  // `hurry` tells the daemon of a SIGTERM.
  explicit Supervisor(std::function<void()> hurry) : hurry_(std::move(hurry)) {}

  // Returns its exit status.
  Result<int> RunJob(const Job& job, const Path& program);
  // In place of a job: waits for Ctrl-C, or until a child has ended and it is `over`.
  void AwaitInterrupt(const std::function<bool()>& over);
  // For the drain: true at the second Ctrl-C.
  bool ShouldStop();

 private:
  // True if it is one for the job.
  bool Note(const Signals::Caught& caught);

  std::function<void()> hurry_;
  const Signals signals_{SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGUSR1, SIGUSR2, SIGXCPU, SIGCHLD, SIGPIPE};
  bool interrupted_ = false;
};

}  // namespace tierfs::cli
