#pragma once

#include <functional>

#include "cli/control/protocol.h"
#include "cli/job/job.h"
#include "cli/signals.h"

namespace tierfs::cli {

// Has this process's signals, from before a job starts to the end of its drain.
class Supervisor {
 public:
  // `hurry` tells the daemon of a SIGTERM.
  explicit Supervisor(std::function<void()> hurry) : hurry_(std::move(hurry)) {}

  // Returns its exit status.
  Result<int> RunJob(const Job& job, const Path& program);
  // In place of a job: waits for Ctrl-C, or until a child has ended and it is `over`.
  void AwaitInterrupt(const std::function<bool()>& over);
  // Asks the daemon of `state` to land everything and end, with those of all other nodes. A second Ctrl-C
  // stops the wait.
  Result<DrainReport> Unmount(const Path& state, const Config& config);

 private:
  bool ShouldStop();
  // True if it is one for the job.
  bool Note(const Signals::Caught& caught);

  std::function<void()> hurry_;
  const Signals signals_{SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGUSR1, SIGUSR2, SIGXCPU, SIGCHLD, SIGPIPE};
  bool interrupted_ = false;
};

}  // namespace tierfs::cli
