#include "test/support/process.h"

#include <spawn.h>
#include <sys/mman.h>
#include <sys/wait.h>

#include <algorithm>
#include <csignal>
#include <string_view>

#include "base/system/exec.h"
#include "test/support/eventually.h"
#include "test/support/files.h"

namespace tierfs::test {
namespace {

Fd CaptureFile() {
  Fd file(memfd_create("captured", MFD_CLOEXEC));
  if (!file.valid() || fcntl(file.get(), F_SETFL, O_APPEND) != 0) ThrowErrno("make a file for output");
  return file;
}

Words Environment(const Words& added) {
  Words environment = added;
  for (char** inherited = environ; *inherited != nullptr; ++inherited) {
    const std::string_view variable = *inherited;
    const std::string_view name = variable.substr(0, variable.find('=') + 1);
    const bool replaced =
        std::ranges::any_of(added, [&](const auto& word) { return word.starts_with(name); });
    if (!replaced && !name.starts_with("TIERFS_") && name != "LD_PRELOAD=")
      environment.emplace_back(variable);
  }
  return environment;
}

pid_t Spawn(Words command, const ProcessOptions& options, int out, int err) {
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  if (options.input >= 0) {
    posix_spawn_file_actions_adddup2(&actions, options.input, STDIN_FILENO);
  } else {
    posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
  }
  posix_spawn_file_actions_adddup2(&actions, options.output >= 0 ? options.output : out, STDOUT_FILENO);
  posix_spawn_file_actions_adddup2(&actions, err, STDERR_FILENO);
  if (!options.working_dir.empty())
    posix_spawn_file_actions_addchdir_np(&actions, options.working_dir.c_str());

  // A suite that was started in the background ignores SIGINT, and its children must not.
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  sigset_t all;
  sigfillset(&all);
  posix_spawnattr_setsigdefault(&attributes, &all);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETPGROUP | POSIX_SPAWN_SETSIGDEF);

  pid_t pid = 0;
  Words environment = Environment(options.environment);
  const int error = posix_spawnp(&pid, command.at(0).c_str(), &actions, &attributes,
                                 WordsForExec(command).data(), WordsForExec(environment).data());
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&actions);
  errno = error;
  if (error != 0) ThrowErrno("start " + command[0]);
  return pid;
}

}  // namespace

std::ostream& operator<<(std::ostream& stream, const Outcome& outcome) {
  if (outcome.timed_out) stream << "timed out, ";
  return stream << "status " << outcome.status << "\nstdout:\n"
                << outcome.out << "\nstderr:\n"
                << outcome.err;
}

testing::AssertionResult Succeeded(const Outcome& outcome) {
  return testing::AssertionResult(outcome.status == 0 && !outcome.timed_out) << outcome;
}

Process::Process(const Words& command, const ProcessOptions& options)
    : out_(CaptureFile()), err_(CaptureFile()), pid_(Spawn(command, options, out_.get(), err_.get())) {}

Process::~Process() {
  if (Running()) kill(-pid_, SIGKILL);
  waitpid(pid_, nullptr, 0);
}

std::string Process::out() const { return ReadAt(out_, 0, Stat(out_).st_size); }
std::string Process::err() const { return ReadAt(err_, 0, Stat(err_).st_size); }

bool Process::Running() const { return !Status(WNOHANG).has_value(); }

void Process::Signal(int signal) const { kill(pid_, signal); }

Outcome Process::Wait(Duration limit) {
  const bool ended = Eventually([this] { return !Running(); }, limit);
  if (!ended) kill(-pid_, SIGKILL);
  return {.status = Status(0).value_or(-1), .timed_out = !ended, .out = out(), .err = err()};
}

std::optional<int> Process::Status(int wait_flags) const {
  siginfo_t child{};
  if (TEMP_FAILURE_RETRY(waitid(P_PID, pid_, &child, WEXITED | WNOWAIT | wait_flags)) != 0) return -1;
  if (child.si_pid == 0) return std::nullopt;
  return child.si_code == CLD_EXITED ? child.si_status : 128 + child.si_status;
}

Outcome RunProgram(const Words& command, const ProcessOptions& options, Duration limit) {
  return Process(command, options).Wait(limit);
}

Outcome RunShell(const std::string& script, const Path& working_dir, const Words& environment) {
  return RunProgram({"bash", "-euxo", "pipefail", "-c", script},
                    {.working_dir = working_dir, .environment = environment});
}

Path BuiltProgram(const std::string& name) {
  return std::filesystem::read_symlink("/proc/self/exe").parent_path() / name;
}

Path SourceFile(const Path& path) { return Path(ReadFile(BuiltProgram("checkout.txt"))) / path; }

}  // namespace tierfs::test
