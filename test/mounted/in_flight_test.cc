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
    const Instant began = Clock::Now();
    const uint64_t before = slow.traffic().written_bytes;
    std::this_thread::sleep_for(std::chrono::milliseconds(200));
    const uint64_t written = slow.traffic().written_bytes - before;
    if (Clock::Now() - began < std::chrono::milliseconds(600))
      most_at_once = std::max(most_at_once, written / kMiB);
  }
  EXPECT_GT(most_at_once, 1);
  EXPECT_TRUE(Succeeded(flush->Wait()));
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "f"), bytes));
}

TEST_F(InFlightTest, ScatteredSmallWritesLandJoinedWithWhatIsBetweenThem) {
  constexpr size_t kStride = 200;
  constexpr size_t kWrites = 15'000;
  std::string bytes = Noise(kWrites * kStride / 2);
  WriteFile(store_ / "f", bytes);
  SlowDir& slow = UseSlowBacking({.latency_ms = 0.1});
  MountTierfs({"--flush", "exit"});
  {
    // The gaps are cached, only in the backing file, punched, and past its end.
    const Fd file = OpenPath(mount_ / "f", O_RDWR | O_DIRECT);
    ASSERT_EQ(ReadAt(file, 0, 100'000).size(), 100'000);
    ASSERT_EQ(fallocate(file.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 1'200'000, 50'000), 0);
    bytes.replace(1'200'000, 50'000, 50'000, '\0');
    bytes.resize(((kWrites - 1) * kStride) + 8);
    for (size_t turn = 0; turn < kWrites; ++turn) {
      const size_t offset = turn * 7919 % kWrites * kStride;
      WriteAt(file, offset, "12345678");
      bytes.replace(offset, 8, "12345678");
    }
  }
  ASSERT_TRUE(Succeeded(Tierfs({"flush", mount_})));
  EXPECT_GT(slow.traffic().written_bytes, bytes.size() * 9 / 10);
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "f"), bytes));
}

}  // namespace
}  // namespace tierfs::test
