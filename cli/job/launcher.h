#pragma once

#include <optional>

#include "base/system/fd.h"
#include "cli/child.h"
#include "cli/control/protocol.h"
#include "cli/signals.h"

namespace tierfs::cli {

// The user's mpirun or srun, with a tierfs-node under it on each node. It outlives this process, and gets
// none of the job's signals, since it would answer them by killing its ranks.
class Launcher {
 public:
  // For `mount`, `run` or `recover`. Forks, so the caller must have one thread.
  static Result<Launcher> Start(const Invocation& invocation);

  // Passes on what the nodes say. Returns the exit status if they end, and nothing once all are mounted.
  // A signal of `stoppers` ends them.
  Result<std::optional<int>> AwaitNodes(const Signals& stoppers);
  // The status of the first rank that is mounted on this node.
  [[nodiscard]] Result<DaemonStatus> LocalDaemon() const;
  bool HasEnded() { return process_.AwaitExit({}); }
  // Call with the outcome of an UnmountRequest that gives up. Says what the user must know, and returns the
  // exit status.
  int Conclude(const DaemonStatus& local, const Result<DrainReport>& report);

 private:
  Launcher(std::string command, Path state, Fd output, Child process)
      : command_(std::move(command)),
        state_(std::move(state)),
        output_(std::move(output)),
        process_(process) {}

  // Whole lines only.
  std::vector<std::string> NewLines();
  [[nodiscard]] Error EndedUnheard(const std::string& last_words) const;

  std::string command_;
  Path state_;
  Fd output_;  // A file, since a pipe would break when this process ends.
  off_t read_up_to_ = 0;
  Child process_;  // If it is killed, the ranks end, and their records are made to survive that.
  uint32_t ranks_ = 0;
};

// The tierfs-node beside this program.
Result<Path> FindNodeProgram();

}  // namespace tierfs::cli
