#pragma once

#include <sys/types.h>

#include <optional>

#include "cli/control/protocol.h"
#include "cli/daemon/volume_setup.h"
#include "cli/state/state_folder.h"

namespace tierfs::cli {

// A daemon as its parent sees it. One that has a mount outlives its parent; a recovery dies with it.
class DaemonProcess {
 public:
  // Forks, so the caller must have one thread. Returns once the daemon serves, or with its reason not to.
  static Result<DaemonProcess> Start(const DaemonPlan& plan, StateFolder state);

  [[nodiscard]] const DaemonStatus& first_status() const { return first_status_; }

  void Signal(int signal) const;

  // Call with the outcome of an UnmountRequest that did not find the mount busy. Afterwards there is no
  // daemon and no mount. Says what the user must know, and returns the exit status.
  int Conclude(const Result<DrainReport>& report);

 private:
  DaemonProcess(pid_t pid, Path state) : pid_(pid), state_(std::move(state)) {}

  // Does not wait long: a process with a thread stuck in a file system cannot be reaped.
  void AwaitExit();
  Result<> Stop(const Result<DrainReport>& report);

  pid_t pid_;
  Path state_;
  DaemonStatus first_status_;
  std::optional<int> wait_status_;
};

}  // namespace tierfs::cli
