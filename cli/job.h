#pragma once

#include <sys/types.h>

#include <string>
#include <vector>

#include "base/result.h"
#include "cli/config.h"
#include "cli/signals.h"

namespace tierfs::cli {

// The command of `tierfs run`.
struct Job {
  std::vector<std::string> words;
  Path mountpoint;
  Path working_dir;  // To enter again, because the mount now covers it. Usually empty.

  // Looks for the program as a shell does. It may be in the mount.
  [[nodiscard]] Result<Path> FindProgram() const;
  // In this process group, so that it shares the terminal.
  [[nodiscard]] Result<pid_t> Start(const Path& program, const Signals& signals) const;
};

// The working directory, if it is in `mountpoint`, where a mount would leave it underneath. Otherwise empty.
Path WorkingDirWithin(const Path& mountpoint);

void WarnOfCoveredWorkingDir();

// A status from waitpid, as a shell would give it.
int ShellStatusOf(int wait_status);

}  // namespace tierfs::cli
