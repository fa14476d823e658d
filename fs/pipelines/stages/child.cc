#include "fs/pipelines/stages/child.h"

#include <fcntl.h>
#include <sched.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include <csignal>

#include "base/bytes.h"
#include "base/env/clock.h"
#include "base/env/thread.h"
#include "base/system/exec.h"

namespace tierfs::pipeline {
namespace {

// A killed process may be stuck in a file system that does not answer.
constexpr Duration kDeathPatience = std::chrono::seconds(2);
constexpr int kNiceness = 10;
constexpr int kExitCannotRun = 127;

// The end that reads, and the end that writes.
Result<std::array<Fd, 2>> MakePipe() {
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) return Errno("pipe");
  return std::array{Fd(ends[0]), Fd(ends[1])};
}

// When one end of a pipe closes, the kernel signals the owner of the other. We hold both, so whichever our
// death closes first kills the group. PR_SET_PDEATHSIG would spare the program's own children.
Result<std::array<Fd, 2>> MakeLifeline() {
  std::array<Fd, 2> ends = TRY(MakePipe());
  for (const Fd& end : ends) {
    if (fcntl(end.get(), F_SETSIG, SIGKILL) != 0 || fcntl(end.get(), F_SETFL, O_ASYNC) != 0)
      return Errno("fcntl");
  }
  return ends;
}

// All that the new process needs. It shares our memory until its exec, and so may not allocate.
struct Launch {
  std::vector<std::string> places;
  std::vector<char*> arguments;
  const char* working_dir = nullptr;
  std::array<int, 3> streams{};
  std::array<int, 2> lifeline{};
  int error = 0;
};

// Leaves nothing of the daemon's signals, umask or descriptors.
bool Detach(const Launch& launch) {
  if (setpgid(0, 0) != 0) return false;
  for (const int end : launch.lifeline) {
    if (fcntl(end, F_SETOWN, -getpid()) != 0) return false;
  }
  for (int stream = 0; stream < 3; ++stream) {
    if (dup2(launch.streams[stream], stream) < 0) return false;
  }
  closefrom(3);
  for (int number = 1; number < NSIG; ++number) std::signal(number, SIG_DFL);
  sigset_t none{};
  sigemptyset(&none);
  pthread_sigmask(SIG_SETMASK, &none, nullptr);
  umask(S_IRWXG | S_IRWXO);
  setpriority(PRIO_PROCESS, 0, kNiceness);
  return chdir(launch.working_dir) == 0 || chdir("/") == 0;
}

int BecomeProgram(void* argument) {
  Launch& launch = *static_cast<Launch*>(argument);
  int error = ENOENT;
  if (Detach(launch)) {
    // execvp would hand a file of unknown format to a shell.
    for (const std::string& place : launch.places) {
      execv(place.c_str(), launch.arguments.data());
      if (errno != ENOENT && errno != ENOTDIR) error = errno;
    }
  } else {
    error = errno;
  }
  launch.error = error;
  return kExitCannotRun;
}

}  // namespace

Result<std::unique_ptr<Child>> Child::Start(std::vector<std::string> words, const std::string& working_dir,
                                            const std::string& search_path) {
  std::unique_ptr<Child> child(new Child);
  child->lifeline_ = TRY(MakeLifeline());
  std::array<Fd, 2> in = TRY(MakePipe());
  std::array<Fd, 2> out = TRY(MakePipe());
  std::array<Fd, 2> err = TRY(MakePipe());
  child->input = std::move(in[1]);
  child->output = std::move(out[0]);
  child->errors = std::move(err[0]);
  for (const Fd* ours : {&child->input, &child->output, &child->errors}) {
    if (fcntl(ours->get(), F_SETFL, O_NONBLOCK) != 0) return Errno("fcntl");
  }

  Launch launch{.places = PlacesOfProgram(words.front(), search_path),
                .arguments = WordsForExec(words),
                .working_dir = working_dir.c_str(),
                .streams = {in[0].get(), out[1].get(), err[1].get()},
                .lifeline = {child->lifeline_[0].get(), child->lifeline_[1].get()}};
  // A fork would make every page of the daemon fault at its next write.
  std::vector<char> stack(256 * kKiB);
  const pid_t pid =
      clone(BecomeProgram, stack.data() + stack.size(), CLONE_VM | CLONE_VFORK | SIGCHLD, &launch);
  if (pid < 0) return Errno();
  child->pid_ = pid;
  if (launch.error != 0) return Error{launch.error};
  return child;
}

Child::~Child() {
  if (pid_ == 0) return;
  lifeline_ = {};
  if (!Status()) kill(pid_, SIGKILL);
  const Instant deadline = Clock::Now() + kDeathPatience;
  while (!Status() && Clock::Now() < deadline) SleepFor(std::chrono::milliseconds(1));
}

std::optional<int> Child::Status() {
  if (status_) return status_;
  int status = 0;
  const pid_t ended = waitpid(pid_, &status, WNOHANG);
  // If someone else has taken its status, nothing says that it succeeded.
  if (ended != 0) status_ = ended == pid_ ? status : W_EXITCODE(kExitCannotRun, 0);
  return status_;
}

}  // namespace tierfs::pipeline
