#include <fcntl.h>

#include <thread>

#include "base/bytes.h"
#include "test/mounted/cli_test.h"

namespace tierfs::test {
namespace {

using InFlightTest = CliTest;

// Writes that end less than one latency apart were under way together.
TEST_F(InFlightTest, ALandingOverlapsItsWritesWithoutIoUring) {
  const std::string bytes = Noise(16 * kMiB);
  WriteFile(store_ / "f", std::string(bytes.size(), 'x'));
  SlowDir& slow = UseSlowBacking({.megabytes_per_second = 10'000, .latency_ms = 600});
  MountTierfs({"--io-engine", "posix", "--flush", "exit"}, {.ram = "64M", .disk = ""});
  WriteAt(OpenPath(mount_ / "f", O_WRONLY), 0, bytes);
  const auto flush = Start({"flush", mount_});
  size_t most_at_once = 0;
  while (flush->Running()) {
    const Instant began = Clock::now();
    const uint64_t before = slow.traffic().written_bytes;
    std::this_thread::sleep_for(std::chrono::milliseconds(200));
    const uint64_t written = slow.traffic().written_bytes - before;
    if (Clock::now() - began < std::chrono::milliseconds(600))
      most_at_once = std::max(most_at_once, written / kMiB);
  }
  EXPECT_GT(most_at_once, 1);
  EXPECT_TRUE(Succeeded(flush->Wait()));
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "f"), bytes));
}

}  // namespace
}  // namespace tierfs::test
