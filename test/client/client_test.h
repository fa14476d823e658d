#pragma once

#include <gmock/gmock.h>
#include <tierfs.h>

#include <string>

#include "base/bytes.h"
#include "test/support/endings.h"
#include "test/support/eventually.h"
#include "test/support/files.h"
#include "test/support/mounted_test.h"
#include "test/support/noise.h"

namespace tierfs::test {

// A mount with the tiers ram (8M) and disk (16M), in which nothing lands unless it is asked to.
class ClientTest : public MountedTest {
 protected:
  struct Place : tierfs_location {
    uint64_t ram = 0;
    uint64_t disk = 0;
  };

  void Mount(const Words& options = {}) { MountTierfs(Words{"--flush", "exit"} + options); }
  // Leaves the daemon's state for the next Mount.
  void Crash();
  // Makes a file in the backing directory that is old enough for a copy to be trusted, once Age returns.
  std::string Store(const std::string& name, uint64_t bytes);
  static void Age();

  // The path in the mount, for the library.
  [[nodiscard]] std::string In(const std::string& name) const { return mount_ / name; }
  // Throws if the library fails.
  [[nodiscard]] Place Where(const std::string& name, int64_t offset = 0, int64_t length = 0) const;
  // The number at a path of `tierfs status --json`, such as "/backing/read_bytes".
  [[nodiscard]] uint64_t Counter(const std::string& pointer) const;
  // Runs a script in the folder that has mount/ and store/.
  [[nodiscard]] Outcome Shell(const std::string& script) const;

  const std::string data_ = Noise(3'000'001);
};

}  // namespace tierfs::test
