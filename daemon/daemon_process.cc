#include "daemon/daemon_process.h"

#include <malloc.h>
#include <pthread.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include <array>
#include <csignal>

#include "base/log.h"
#include "cli/control/client.h"
#include "cli/control/connection.h"
#include "cli/errors.h"
#include "cli/mounting/mounts.h"
#include "daemon/daemon.h"

// An allocator would give each of a hundred threads an arena, and each arena keeps what it once held. This
// tells jemalloc not to, and PrepareProcess the C library.
extern "C" const char* const malloc_conf = "narenas:4";  // NOLINT(readability-identifier-naming)

namespace tierfs::cli {
namespace {

constexpr Duration kExitPatience = std::chrono::seconds(2);

// Under `ulimit -v`, the usual stacks of a hundred threads would take most of a gibibyte.
void ShrinkStacksIfAddressesAreLimited() {
  rlimit addresses{};
  pthread_attr_t attributes;
  if (getrlimit(RLIMIT_AS, &addresses) != 0 || addresses.rlim_cur == RLIM_INFINITY) return;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, 2 * kMiB);
  pthread_setattr_default_np(&attributes);
  pthread_attr_destroy(&attributes);
}

int BecomeDaemon(const DaemonPlan& plan, StateFolder state, Fd to_parent, pid_t parent) {
  setsid();
  if (!plan.site && (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || getppid() != parent)) return kExitNotLanded;
  CloseInheritedFiles({state.lock_fd(), to_parent.get()});
  DetachStandardStreams(state.path() / kLogName);
  const auto tell_parent = [&](const Reply& reply) {
    return Connection(std::move(to_parent)).Send(Encode(reply)).ok();
  };
  const Error error = RunAlone(plan, std::move(state), tell_parent);
  tell_parent(error);
  return ExitStatusOf(error);
}

}  // namespace

Signals PrepareProcess() {
  constexpr int kMallocArenas = 4;
  mallopt(M_ARENA_MAX, kMallocArenas);
  ShrinkStacksIfAddressesAreLimited();
  rlimit files{};
  if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);
  }
  std::signal(SIGCHLD, SIG_DFL);  // For the statuses of the programs that it runs.
  umask(0);                       // The kernel has applied the job's.
  if (chdir("/") != 0) LogWarning("{}", Errno("/").Message());
  return HoldServerSignals();
}

Error RunAlone(const DaemonPlan& plan, StateFolder state, const OnStart& on_start) {
  const Signals signals = PrepareProcess();
  Ranks alone;
  return RunDaemon(Share::Whole(plan), state, alone, signals, on_start).error();
}

Result<DaemonProcess> DaemonProcess::Start(const DaemonPlan& plan, StateFolder state) {
  std::array<int, 2> ends{};
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) != 0)
    return Errno("cannot start the daemon");
  const Connection from_daemon{Fd(ends[0])};
  Fd to_parent(ends[1]);
  const pid_t parent = getpid();
  Child process = TRY(Child::Fork(
      "the daemon", [&] { return BecomeDaemon(plan, std::move(state), std::move(to_parent), parent); }));

  // The daemon alone holds these from now on.
  close(to_parent.Release());
  const Path folder = StateFolder(std::move(state)).path();
  Result<DaemonStatus> started = from_daemon.Expect<DaemonStatus>();
  if (started) return DaemonProcess(process, *std::move(started));
  process.AwaitExit(kExitPatience);
  if (started.code() != ECONNRESET) return started.error();
  TRY(DetachDeadMountsOf(folder));
  return Fail(EIO, "the daemon died while it started; read {}", (folder / kLogName).native());
}

Result<> DaemonProcess::Stop(const Result<DrainReport>& report) {
  if (report ? report->fate == DrainReport::Fate::kEnded : report.code() != ECANCELED)
    process_.AwaitExit(kExitPatience);
  // Once it has exited, a live mount of this state folder is its successor's.
  if (process_.wait_status()) return DetachDeadMountsOf(state_);
  Result<> detached = report && report->landed ? Result<>() : DetachMountsOf(state_);
  // One that cannot be reached may have lost its records, and have the only copy. It drains by itself.
  if (report.code() == ECONNREFUSED) {
    process_.AwaitExit(kExitPatience);
    return detached;
  }
  // The records are made to survive this, and a daemon stuck in the backing directory heeds nothing else.
  process_.Kill();
  return detached;
}

int DaemonProcess::Conclude(const Result<DrainReport>& report) {
  const Result<> stopped = Stop(report);
  if (!stopped) SayLine(stopped.error().Message());
  // Somebody else may have unmounted, and then only the daemon's own status tells.
  if (process_.wait_status() == 0 && !(report && report->landed)) {
    if (fs::Volume::IsKept(state_))
      Say("clean data is kept for the next mount; to free it: {}", HowToRecover(state_));
    return kExitDone;
  }
  if (process_.wait_status() == W_EXITCODE(kExitFailed, 0) && !report && !HoldsRecords(state_)) {
    Say("a pipeline failed, and its input has landed in place of a result");
    return kExitFailed;
  }
  const int status = ReportDrain(report, state_);
  return report ? status : kExitNotLanded;
}

}  // namespace tierfs::cli
