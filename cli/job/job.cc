#include "cli/job/job.h"

#include <fcntl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cstdlib>

#include "base/system/exec.h"
#include "base/system/mount_table.h"
#include "base/text.h"
#include "cli/errors.h"
#include "cli/job/preload.h"
#include "cli/mounting/inherited.h"
#include "cli/paths.h"

namespace tierfs::cli {
namespace {

// Zero, or why not.
int CanRun(const Path& program) {
  if (faccessat(AT_FDCWD, program.c_str(), X_OK, AT_EACCESS) != 0) return errno;
  std::error_code ignored;
  return std::filesystem::is_directory(program, ignored) ? EISDIR : 0;
}

Error CannotRun(std::string_view name, int code) {
  return Fail(code, "cannot run {}: {}; {}", name, Cause(code),
              code == EACCES ? "make it executable" : "check its name, PATH, and a script's first line");
}

// Without the library the job is only slower.
void TurnPreloadOn() {
  const Result<Variables> variables = PreloadVariables();
  if (!variables) {
    Say("all calls go through FUSE, because {}", variables.error().Message());
    return;
  }
  for (const auto& [name, value] : *variables) setenv(name.c_str(), value.c_str(), /*replace=*/1);
}

Error Exec(const Job& job, const Path& program) {
  if (!job.working_dir.empty() && chdir(job.working_dir.c_str()) != 0) {
    return Errno("cannot enter " + job.working_dir.native() + " in the mount");
  }
  ReopenInheritedFolders(job.mountpoint);
  if (!job.first_in_path.empty())
    setenv("PATH", (job.first_in_path.native() + ':' + Environment("PATH")).c_str(), /*replace=*/1);
  if (job.preloads) TurnPreloadOn();
  setenv("TIERFS_MOUNT", job.mountpoint.c_str(), /*replace=*/1);
  std::vector<std::string> words = job.words;
  execvp(program.c_str(), WordsForExec(words).data());
  return CannotRun(job.words.front(), errno);
}

}  // namespace

Result<Path> FindProgram(const std::string& name, const Path& working_dir) {
  int cause = ENOENT;
  for (const Path candidate : PlacesOfProgram(name, Environment("PATH"))) {
    const int code = CanRun(working_dir / candidate);
    if (code == 0) return candidate;
    std::error_code ignored;
    if (std::filesystem::exists(working_dir / candidate, ignored)) cause = code;
  }
  return CannotRun(name, cause);
}

Result<> Job::CheckProgramAhead(const Path& shown) const {
  const Result<Path> program = Program();
  if (program) return {};
  for (const Path candidate : PlacesOfProgram(words.front(), Environment("PATH"))) {
    const Result<Path> place = Resolve(working_dir / candidate);
    if (!place || !IsWithin(*place, mountpoint)) continue;
    if (shown.empty()) return {};
    const Result<Path> stored = Resolve(shown / place->lexically_relative(mountpoint));
    // A link may lead back into the mount.
    if (!stored || CanRun(*stored) != ENOENT || (shown != mountpoint && IsWithin(*stored, mountpoint)))
      return {};
  }
  return program.error();
}

Result<pid_t> Job::Start(const Path& program, const Signals& signals) const {
  const pid_t pid = fork();
  if (pid < 0) return Errno("cannot start " + words.front());
  if (pid > 0) return pid;
  signals.RestoreMask();
  SayLine(Exec(*this, program).Message());
  _exit(kExitFailed);
}

Path WorkingDirWithin(const Path& mountpoint) {
  const Result<Path> here = Resolve(".");
  const Result<Path> covered = Resolve(mountpoint);
  return here && covered && IsWithin(*here, *covered) ? *here : Path();
}

void WarnOfCoveredWorkingDir() {
  Say("your working directory is still underneath the mount; enter it again: cd \"$PWD\"");
}

int ShellStatusOf(int wait_status) {
  constexpr int kExitOfSignal = 128;
  return WIFSIGNALED(wait_status) ? kExitOfSignal + WTERMSIG(wait_status) : WEXITSTATUS(wait_status);
}

}  // namespace tierfs::cli
