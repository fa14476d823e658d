#pragma once

#include <sys/types.h>

#include <optional>

#include "base/system/fd.h"
#include "cli/commands/commands.h"
#include "cli/control/protocol.h"
#include "cli/daemon/signals.h"

namespace tierfs::cli {

// The user's mpirun or srun, with a tierfs-node under it on each node. It outlives this process, and gets
// none of the job's signals, since it would answer them by killing its ranks.
class Launcher {
 public:
  enum class Task : uint8_t {
    kMount,
    kMountHere,  // One of the nodes must be this one.
    kRecover,
  };

  // Forks, so the caller must have one thread.
  static Result<Launcher> Start(const Invocation& invocation, Task task);

  // Passes on what the nodes say. Returns the exit status if they end, and nothing once all are mounted.
  // A signal of `stoppers` ends them.
  Result<std::optional<int>> AwaitNodes(const Signals& stoppers);
  // The status of the first rank that is mounted on this node.
  [[nodiscard]] Result<DaemonStatus> LocalDaemon() const;
  bool AwaitExit(Duration patience);
  void Kill();

 private:
  Launcher(std::string command, Path state, Fd output, pid_t pid)
      : command_(std::move(command)), state_(std::move(state)), output_(std::move(output)), pid_(pid) {}

  // Whole lines only.
  std::vector<std::string> NewLines();
  [[nodiscard]] Error EndedUnheard(const std::string& last_words) const;

  std::string command_;
  Path state_;
  Fd output_;  // A file, since a pipe would break when this process ends.
  off_t read_up_to_ = 0;
  pid_t pid_;
  std::optional<int> wait_status_;
  uint32_t ranks_ = 0;
};

// The tierfs-node beside this program.
Result<Path> FindNodeProgram();

}  // namespace tierfs::cli
