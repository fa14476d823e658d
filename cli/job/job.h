#pragma once

#include <sys/types.h>

#include <string>
#include <vector>

#include "base/result.h"
#include "cli/config/config.h"
#include "cli/signals.h"

namespace tierfs::cli {

// Looks for it as a shell in `working_dir` would. The result may be relative to that.
Result<Path> FindProgram(const std::string& name, const Path& working_dir = {});

// The command of `tierfs run`.
struct Job {
  std::vector<std::string> words;
  Path mountpoint;
  Path working_dir;    // To enter again, because the mount now covers it. Usually empty.
  Path first_in_path;  // Usually empty.
  bool preloads = false;

  // Call it once the mount is there, since the program may be in it.
  [[nodiscard]] Result<Path> Program() const { return FindProgram(words.front(), working_dir); }
  // Before the mount: fails if it is plain already that there will be no program. `shown` is the directory
  // that the mount will show, or empty if that is not known.
  [[nodiscard]] Result<> CheckProgramAhead(const Path& shown) const;
  // In this process group, so that it shares the terminal.
  [[nodiscard]] Result<pid_t> Start(const Path& program, const Signals& signals) const;
};

// The working directory, if it is in `mountpoint`, where a mount would leave it underneath. Otherwise empty.
Path WorkingDirWithin(const Path& mountpoint);

void WarnOfCoveredWorkingDir();

// A status from waitpid, as a shell would give it.
int ShellStatusOf(int wait_status);

}  // namespace tierfs::cli
