#include "cli/daemon/daemon_process.h"

#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include <array>
#include <csignal>

#include "base/env/thread.h"
#include "cli/control/connection.h"
#include "cli/control/drain_client.h"
#include "cli/daemon/background.h"
#include "cli/daemon/daemon.h"
#include "cli/daemon/signals.h"
#include "cli/errors.h"
#include "cli/mounting/mounts.h"

namespace tierfs::cli {
namespace {

using namespace std::chrono_literals;

[[noreturn]] void BecomeDaemon(const DaemonPlan& plan, StateFolder state, Fd to_parent, pid_t parent) {
  setsid();
  if (!plan.site && (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || getppid() != parent)) _exit(kExitNotLanded);
  CloseInheritedFiles({state.lock_fd(), to_parent.get()});
  DetachStandardStreams(state.path() / kLogName);
  RunDaemon(plan, std::move(state), [&](const Result<DaemonStatus>& started) {
    return Connection(std::move(to_parent))
        .Send(Encode(started ? Reply(*started) : Reply(started.error())))
        .ok();
  });
}

}  // namespace

Result<DaemonProcess> DaemonProcess::Start(const DaemonPlan& plan, StateFolder state) {
  KeepChildStatuses();
  std::array<int, 2> ends{};
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) != 0)
    return Errno("cannot start the daemon");
  const Connection from_daemon{Fd(ends[0])};
  Fd to_parent(ends[1]);
  const pid_t parent = getpid();
  const pid_t pid = fork();
  if (pid < 0) return Errno("cannot start the daemon");
  if (pid == 0) BecomeDaemon(plan, std::move(state), std::move(to_parent), parent);

  close(to_parent.Release());
  DaemonProcess daemon(pid, StateFolder(std::move(state)).path());
  Result<DaemonStatus> started = from_daemon.Expect<DaemonStatus>();
  if (started) {
    daemon.first_status_ = *std::move(started);
    return daemon;
  }
  daemon.AwaitExit();
  if (started.code() != ECONNRESET) return started.error();
  TRY(DetachDeadMountsOf(daemon.state_));
  return Fail(EIO, "the daemon died while it started; read {}", (daemon.state_ / kLogName).native());
}

void DaemonProcess::Signal(int signal) const {
  if (!wait_status_) kill(pid_, signal);
}

void DaemonProcess::AwaitExit() {
  const Instant deadline = Clock::Now() + 2s;
  while (!wait_status_ && Clock::Now() < deadline) {
    int status = 0;
    if (waitpid(pid_, &status, WNOHANG) == pid_) {
      wait_status_ = status;
    } else {
      SleepFor(1ms);
    }
  }
}

Result<> DaemonProcess::Stop(const Result<DrainReport>& report) {
  if (report ? report->fate == DrainReport::Fate::kEnded : report.code() != ECANCELED) AwaitExit();
  // Once it has exited, a live mount of this state folder is its successor's.
  if (wait_status_) return DetachDeadMountsOf(state_);
  Result<> detached = report && report->landed ? Result<>() : DetachMountsOf(state_);
  // One that cannot be reached may have lost its records, and have the only copy. It drains by itself.
  if (report.code() == ECONNREFUSED) {
    AwaitExit();
    return detached;
  }
  // The records are made to survive this, and a daemon stuck in the backing directory heeds nothing else.
  Signal(SIGKILL);
  AwaitExit();
  return detached;
}

int DaemonProcess::Conclude(const Result<DrainReport>& report) {
  const Result<> stopped = Stop(report);
  if (!stopped) SayLine(stopped.error().Message());
  // Somebody else may have unmounted, and then only the daemon's own status tells.
  if (wait_status_ == 0 && !(report && report->landed)) {
    if (fs::Volume::IsKept(state_))
      Say("clean data is kept for the next mount; to free it: {}", HowToRecover(state_));
    return kExitDone;
  }
  if (wait_status_ == W_EXITCODE(kExitFailed, 0) && !report && !HoldsRecords(state_)) {
    Say("a pipeline failed, and its input has landed in place of a result");
    return kExitFailed;
  }
  const int status = ReportDrain(report, state_, HowToRecover(state_));
  return report ? status : kExitNotLanded;
}

}  // namespace tierfs::cli
