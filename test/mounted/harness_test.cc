// The other tests prove something only if the slow directory, the watchdog and the manifest do their jobs.

#include <gtest/gtest-spi.h>

#include <future>

#include "test/support/files.h"
#include "test/support/manifest.h"
#include "test/support/mounted_test.h"
#include "test/support/noise.h"

namespace tierfs::test {
namespace {

using namespace std::chrono_literals;

class HarnessTest : public MountedTest {};

// Only a lower bound, which holds on any machine.
TEST_F(HarnessTest, SlowDirSharesOneBandwidthAndCachesNoData) {
  SlowDir& slow = UseSlowBacking({.megabytes_per_second = 10, .latency_ms = 0});
  const std::string data = Noise(1'000'000);
  const Instant start = Clock::Now();
  auto other = std::async(std::launch::async, [&] { WriteFile(backing_ / "a", data); });
  WriteFile(backing_ / "b", data);
  other.get();
  for (int i = 0; i < 2; ++i) EXPECT_TRUE(SameBytes(ReadFile(backing_ / "a"), data));

  EXPECT_GE(Clock::Now() - start, 400ms);
  EXPECT_EQ(slow.traffic().changes, 2);
  EXPECT_EQ(slow.traffic().written_bytes, 2 * data.size());
  EXPECT_EQ(slow.traffic().read_bytes, 2 * data.size());
}

TEST_F(HarnessTest, SlowDirRefusesMatchingNamesUntilHealed) {
  SlowDir& slow = UseSlowBacking();
  create_directory(backing_ / "full");
  slow.RefuseWrites(ENOSPC, "full/*");
  slow.RefuseNameChanges(EACCES, "*.locked");
  const Fd file = OpenPath(backing_ / "full/f", O_WRONLY | O_CREAT);
  EXPECT_EQ(ErrnoOf(write(file.get(), "x", 1)), ENOSPC);
  EXPECT_EQ(ErrnoOf(mkdir((backing_ / "a.locked").c_str(), 0755)), EACCES);
  WriteFile(backing_ / "other", "data");
  EXPECT_EQ(ListNames(store_), (Words{"full", "other"}));

  slow.Heal();
  EXPECT_EQ(write(file.get(), "x", 1), 1);
  EXPECT_EQ(ErrnoOf(mkdir((backing_ / "a.locked").c_str(), 0755)), 0);
}

TEST_F(HarnessTest, SlowDirStallsMatchingNamesUntilHealed) {
  SlowDir& slow = UseSlowBacking();
  create_directory(backing_ / "hung");
  slow.Stall("hung/*");
  auto stalled = std::async(std::launch::async, [&] { WriteFile(backing_ / "hung/f", "late"); });
  WriteFile(backing_ / "other", "data");
  EXPECT_EQ(stalled.wait_for(200ms), std::future_status::timeout);
  slow.Heal();
  stalled.get();
  EXPECT_EQ(ReadFile(store_ / "hung/f"), "late");
}

TEST_F(HarnessTest, WatchdogFailsTheTestAndFreesAHungRequest) {
  UseSlowBacking().Stall();
  const Fd folder = OpenPath(backing_, O_PATH);
  const auto hang = [&] {
    const Watchdog watchdog(backing_, 200ms);
    return ErrnoOf(mkdirat(folder.get(), "dir", 0755));
  };
  int error = 0;
  EXPECT_NONFATAL_FAILURE_ON_ALL_THREADS(error = hang(), "aborting the mounts");
  EXPECT_TRUE(error == ECONNABORTED || error == ENOTCONN) << error;
  EXPECT_EQ(MountType(backing_), "");
}

TEST_F(HarnessTest, ProgramThatOverstaysIsKilled) {
  const Outcome outcome = RunProgram({"sleep", "1000"}, {}, 100ms);
  EXPECT_TRUE(outcome.timed_out);
  EXPECT_FALSE(Succeeded(outcome));
}

TEST_F(HarnessTest, ManifestSeesEveryKindOfChangeButNotHoles) {
  ASSERT_TRUE(Succeeded(RunShell("echo one > f; truncate -s 1M f; ln -s f soft", store_)));
  const auto changes = [this](const std::string& script, bool mtimes = false) {
    const Manifest before = ManifestOf(store_, {mtimes});
    EXPECT_TRUE(Succeeded(RunShell(script, store_)));
    return !SameManifest(ManifestOf(store_, {mtimes}), before);
  };
  for (const char* script :
       {"printf x | dd of=f bs=1 seek=700000 conv=notrunc", "truncate -s +1 f", "chmod 700 f",
        "setfattr -n user.a -v b f", "ln -sf g soft", "mkdir dir", "rm soft"}) {
    EXPECT_TRUE(changes(script)) << script;
  }
  EXPECT_TRUE(changes("touch -d 2001-02-03 f", /*mtimes=*/true));
  EXPECT_FALSE(changes("dd if=/dev/zero of=f bs=4096 seek=2 count=100 conv=notrunc"));
}

}  // namespace
}  // namespace tierfs::test
