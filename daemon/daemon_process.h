#pragma once

#include <functional>

#include "cli/child.h"
#include "cli/control/protocol.h"
#include "cli/signals.h"
#include "daemon/mount_plan.h"

namespace tierfs::cli {

// Sets a process up to be a daemon, and holds its signals back. Call it before there is a second thread.
Signals PrepareProcess();

// Makes this process, which must have one thread, the only rank of a mount: see RunDaemon. Returns only if it
// cannot start.
Error RunAlone(const DaemonPlan& plan, StateFolder state,
               const std::function<bool(const DaemonStatus&)>& on_start);

// Such a daemon as its parent sees it. One that has a mount outlives its parent; a recovery dies with it.
class DaemonProcess {
 public:
  // Forks, so the caller must have one thread. Returns once the daemon serves, or with its reason not to.
  static Result<DaemonProcess> Start(const DaemonPlan& plan, StateFolder state);

  [[nodiscard]] const DaemonStatus& first_status() const { return first_status_; }
  void Signal(int signal) const { process_.Signal(signal); }

  // Call with the outcome of an UnmountRequest that did not find the mount busy. Afterwards there is no
  // daemon and no mount. Says what the user must know, and returns the exit status.
  int Conclude(const Result<DrainReport>& report);

 private:
  DaemonProcess(Child process, DaemonStatus status) : process_(process), first_status_(std::move(status)) {}

  Result<> Stop(const Result<DrainReport>& report);

  Child process_;
  DaemonStatus first_status_;
  Path state_ = first_status_.state;
};

}  // namespace tierfs::cli
