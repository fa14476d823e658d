#include "cli/child.h"

#include <fcntl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>

#include "base/env/thread.h"
#include "base/system/fd.h"
#include "cli/paths.h"

namespace tierfs::cli {

Result<Child> Child::Fork(std::string_view what, const std::function<int()>& life) {
  // If it came to this process ignored, no child's status could be had.
  std::signal(SIGCHLD, SIG_DFL);
  const pid_t pid = fork();
  if (pid < 0) return Errno("cannot start " + std::string(what));
  if (pid == 0) _exit(life());
  return Child(pid);
}

std::optional<int> Child::Wait() {
  if (int status = 0; TEMP_FAILURE_RETRY(waitpid(pid_, &status, 0)) == pid_) wait_status_ = status;
  return wait_status_;
}

bool Child::AwaitExit(Duration patience) {
  for (const Instant deadline = Clock::Now() + patience; !wait_status_;
       SleepFor(std::chrono::milliseconds(1))) {
    if (int status = 0; waitpid(pid_, &status, WNOHANG) == pid_) wait_status_ = status;
    if (wait_status_ || Clock::Now() >= deadline) break;
  }
  return wait_status_.has_value();
}

void Child::Kill() {
  Signal(SIGKILL);
  AwaitExit(std::chrono::seconds(2));
}

void Child::Signal(int signal) const {
  if (!wait_status_) kill(pid_, signal);
}

void CloseInheritedFiles(std::initializer_list<int> kept) {
  for (const Path& link : PathsIn("/proc/self/fd")) {
    const int fd = std::stoi(link.filename());
    if (fd > STDERR_FILENO && std::ranges::count(kept, fd) == 0) close(fd);
  }
}

void DetachStandardStreams(const Path& log) {
  const Fd nothing(open("/dev/null", O_RDWR | O_CLOEXEC));
  const Fd errors(
      open(log.c_str(), O_WRONLY | O_CREAT | O_APPEND | O_NOFOLLOW | O_CLOEXEC, S_IRUSR | S_IWUSR));
  dup2(nothing.get(), STDIN_FILENO);
  dup2(nothing.get(), STDOUT_FILENO);
  dup2((errors.valid() ? errors : nothing).get(), STDERR_FILENO);
}

}  // namespace tierfs::cli
