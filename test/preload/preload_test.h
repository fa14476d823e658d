#pragma once

#include <gmock/gmock.h>

#include <functional>

#include "base/bytes.h"
#include "test/support/endings.h"
#include "test/support/eventually.h"
#include "test/support/files.h"
#include "test/support/mounted_test.h"
#include "test/support/noise.h"

namespace tierfs::test {

// A forked copy of the test. It is killed at destruction.
class Forked {
 public:
  // It exits with 0 if `work` returns true.
  explicit Forked(const std::function<bool()>& work);
  Forked(const Forked&) = delete;
  Forked& operator=(const Forked&) = delete;
  ~Forked();

  // Until it ends or stops. Gives its exit status, or 128+N for signal N.
  int Wait();
  void Continue() const;

 private:
  pid_t pid_;
};

// This program is linked with the preload library. The daemon, and the programs that it runs, lack it.
class PreloadTest : public MountedTest {
 protected:
  void Mount(const Words& options = {}) { MountTierfs(options, {.ram = "128M", .disk = "128M"}); }

  // What went past FUSE so far.
  [[nodiscard]] uint64_t WrittenBytes() const { return Counted("written_bytes"); }
  [[nodiscard]] uint64_t ReadBytes() const { return Counted("read_bytes"); }

  // Writes `data_` to a new `file_` in small calls, and leaves it open with its lease.
  [[nodiscard]] Fd WriteLeased(int access = O_WRONLY) const;
  // What another program prints, in the mount.
  [[nodiscard]] std::string Printed(const std::string& script) const;
  void ExpectToLand(const std::string& contents);

  const Path file_ = mount_ / "file";
  const std::string data_ = Noise(2'500'000);

 private:
  [[nodiscard]] uint64_t Counted(const std::string& field) const;
};

// With write and read, in calls of `block` bytes.
bool WriteInBlocks(int fd, std::string_view data, size_t block = 1000);
std::string ReadInBlocks(int fd, size_t block = 1000);

}  // namespace tierfs::test
