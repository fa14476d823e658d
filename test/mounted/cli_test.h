#pragma once

#include <gmock/gmock.h>

#include <nlohmann/json_fwd.hpp>
#include <string>

#include "test/support/endings.h"
#include "test/support/eventually.h"
#include "test/support/files.h"
#include "test/support/mounted_test.h"
#include "test/support/noise.h"

namespace tierfs::test {

// Drives the built tierfs as a job script does, with its daemon in the background.
class CliTest : public MountedTest {
 protected:
  ~CliTest() override;

  // Arguments for this test's folders.
  [[nodiscard]] Words MountWords(const Words& options = {}) const;
  [[nodiscard]] Words RunWords(const std::string& script, const Words& options = {}) const;
  [[nodiscard]] Words RecoverWords(const Words& options = {}) const;
  // Returns at once.
  static std::unique_ptr<Process> Start(const Words& words, const ProcessOptions& options = {});

  [[nodiscard]] bool Mounted() const { return MountType(mount_) == "fuse.tierfs"; }
  [[nodiscard]] nlohmann::json Status() const;
  static pid_t DaemonOf(const Path& mountpoint);
  // Returns once the mount is dead.
  static void KillDaemonOf(const Path& mountpoint);
  // No mount, pool or records are left.
  void ExpectCleanEnd() const;
  // For a job's script to say how far it has come, and to wait for the test.
  [[nodiscard]] bool Reached(const std::string& mark) const;
  [[nodiscard]] std::string Mark(const std::string& mark) const;
  [[nodiscard]] std::string AwaitMark(const std::string& mark) const;

  const std::string data_ = Noise(3'000'001);
};

}  // namespace tierfs::test
