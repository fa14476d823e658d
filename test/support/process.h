#pragma once

#include <gtest/gtest.h>
#include <sys/types.h>

#include <optional>
#include <ostream>
#include <string>
#include <vector>

#include "base/env/clock.h"
#include "base/system/fd.h"
#include "test/support/temp_dir.h"

namespace tierfs::test {

// A program, looked up in PATH, and its arguments.
using Words = std::vector<std::string>;

struct ProcessOptions {
  Path working_dir;   // Empty: the test's own.
  Words environment;  // "NAME=value", added to the test's own, less TIERFS_* and LD_PRELOAD.
  int input = -1;     // A descriptor for standard input. Otherwise /dev/null.
  int output = -1;    // A descriptor for standard output. Otherwise it is captured.
};

struct Outcome {
  int status = 0;  // 128+N for signal N.
  bool timed_out = false;
  std::string out;
  std::string err;
};

std::ostream& operator<<(std::ostream& stream, const Outcome& outcome);
testing::AssertionResult Succeeded(const Outcome& outcome);

inline constexpr Duration kProcessLimit = std::chrono::seconds(120);

// A child in a process group of its own, which is killed if the child is still running at destruction.
class Process {
 public:
  explicit Process(const Words& command, const ProcessOptions& options = {});
  Process(const Process&) = delete;
  Process& operator=(const Process&) = delete;
  ~Process();

  [[nodiscard]] pid_t pid() const { return pid_; }
  // What it has printed so far.
  [[nodiscard]] std::string out() const;
  [[nodiscard]] std::string err() const;

  [[nodiscard]] bool Running() const;
  // Safe from any thread, and after the child has ended: its id is ours until destruction.
  void Signal(int signal) const;
  // Kills the group if `limit` passes first.
  Outcome Wait(Duration limit = kProcessLimit);

 private:
  // The exit status, if the child has ended. It is left unreaped.
  [[nodiscard]] std::optional<int> Status(int wait_flags) const;

  // Files and not pipes, which a daemon would hold open.
  Fd out_;
  Fd err_;
  pid_t pid_ = 0;
};

Outcome RunProgram(const Words& command, const ProcessOptions& options = {}, Duration limit = kProcessLimit);
// Runs a bash script that stops at its first failure, and traces its commands to standard error.
Outcome RunShell(const std::string& script, const Path& working_dir, const Words& environment = {});

// A program of this build, such as "tierfs": it is beside the test program.
Path BuiltProgram(const std::string& name);
// A file of the checkout that this was built from.
Path SourceFile(const Path& path);

}  // namespace tierfs::test
