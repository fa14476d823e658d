#pragma once

#include <sys/types.h>

#include <functional>
#include <initializer_list>
#include <optional>

#include "cli/config/config.h"

namespace tierfs::cli {

// A process that this one has forked.
class Child {
 public:
  // The caller must have one thread. The child exits with what `life` returns. `what` names it in the error.
  static Result<Child> Fork(std::string_view what, const std::function<int()>& life);

  // Once it has exited, and one of the next three has seen that.
  [[nodiscard]] std::optional<int> wait_status() const { return wait_status_; }
  std::optional<int> Wait();
  bool AwaitExit(Duration patience);
  // Does not wait long: a process with a thread stuck in a file system cannot be reaped.
  void Kill();
  void Signal(int signal) const;

 private:
  explicit Child(pid_t pid) : pid_(pid) {}

  pid_t pid_;
  std::optional<int> wait_status_;
};

// The rest is for a child that outlives the command that forked it.

// Whoever reads a pipe that the child inherited would wait for the end of the job. The standard streams stay.
void CloseInheritedFiles(std::initializer_list<int> kept);

// Standard error goes to `log` if that can be opened, so that the words of a crash are kept.
void DetachStandardStreams(const Path& log = {});

}  // namespace tierfs::cli
