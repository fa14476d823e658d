#include "cli/job/supervisor.h"

#include <sys/wait.h>

#include <utility>

#include "cli/control/client.h"
#include "cli/errors.h"

namespace tierfs::cli {

Result<int> Supervisor::RunJob(const Job& job, const Path& program) {
  const pid_t pid = TRY(job.Start(program, signals_));
  int status = 0;
  while (waitpid(pid, &status, WNOHANG) == 0) {
    if (const Signals::Caught caught = signals_.Wait(); Note(caught)) kill(pid, caught.number);
  }
  // What came along with the job's end was meant for the job.
  while (signals_.Take()) continue;
  return ShellStatusOf(status);
}

void Supervisor::AwaitInterrupt(const std::function<bool()>& over) {
  while (!interrupted_ && !over()) Note(signals_.Wait());
}

Result<DrainReport> Supervisor::Unmount(const Path& state, const Config& config) {
  // For the job's last processes, which may still be dying or writing their last lines.
  constexpr Duration kStragglerPatience = std::chrono::seconds(2);
  const UnmountRequest request{
      .drain = config.drain, .busy_patience = kStragglerPatience, .gives_up = !config.launcher.empty()};
  return AwaitDrain(state, request, [this] { return ShouldStop(); });
}

bool Supervisor::Note(const Signals::Caught& caught) {
  if (caught.number == SIGINT) interrupted_ = true;
  if (caught.number == SIGTERM) hurry_();
  return caught.number != SIGCHLD && caught.number != SIGPIPE && !caught.from_terminal;
}

bool Supervisor::ShouldStop() {
  while (const std::optional<Signals::Caught> caught = signals_.Take()) {
    if (caught->number != SIGINT) continue;
    if (std::exchange(interrupted_, true)) return true;
    Say("still landing the job's files; Ctrl-C again stops that");
  }
  return false;
}

}  // namespace tierfs::cli
