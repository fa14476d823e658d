// A crash at every moment while a new directory lands together with its files.

#include <fmt/core.h>
#include <gtest/gtest.h>

#include "test/crash/crash.h"
#include "test/fs/reference/must.h"
#include "test/support/eventually.h"

namespace tierfs::test {
namespace {

constexpr size_t kFiles = 3;

std::string PathOf(size_t number) { return fmt::format("d/{}", number); }

// Whatever shows is whole, and one checkpoint or the other is all there.
void ExpectOrder(Driver& backing) {
  size_t whole = 0;
  for (size_t number = 0; number < kFiles; ++number) {
    if (!backing.Has(PathOf(number))) continue;
    EXPECT_EQ(Must(backing.Get(PathOf(number))), PathOf(number));
    ++whole;
  }
  EXPECT_TRUE(whole == kFiles || backing.Has("old"));
}

TEST(BundleCrashTest, NoFileShowsInPartAndNoneIsLost) {
  Rig rig(Rig::BackingOn::kMemory);
  rig.options().watch_backing = false;
  rig.settings().fewest_bundled = kFiles;
  Must(rig.backing().Put("old", "old"));
  Must(rig.Start());
  Must(rig.files().MakeDir("d"));
  for (size_t number = 0; number < kFiles; ++number)
    Must(rig.files().Put(PathOf(number), PathOf(number), Driver::Then::kFsyncAndClose));
  Must(rig.files().Unlink("old"));
  Must(rig.volume().file_system().SyncDir(fs::kRootInode));
  std::vector<Moment> moments;
  {
    Recorder recorder(rig);
    rig.volume().Hurry();
    ASSERT_TRUE(Eventually([&] { return !rig.backing().Has("old"); }));
    Must(rig.Finish());
    moments = recorder.TakeMoments();
  }
  const std::string boot_id = rig.options().boot_id;
  for (size_t at = 0; at < moments.size(); ++at) {
    for (const Crash& crash : {kDaemonKilled, kPowerLost, kPartialCrashes.at(at % kPartialCrashes.size())}) {
      SCOPED_TRACE(fmt::format("at moment {}, {}", at, crash.name));
      rig.options().boot_id = boot_id;
      Must(Revive(RemainsOf(moments[at], crash), crash, rig));
      ExpectOrder(rig.backing());
      Must(rig.Start());
      Must(rig.Drain());
      EXPECT_EQ(Describe(rig.volume().Status().problems), "");
      Must(rig.Finish());
      ExpectOrder(rig.backing());
      EXPECT_EQ(Must(rig.backing().List("")), std::vector<std::string>{"d"});
      EXPECT_EQ(Must(rig.backing().List("d")).size(), kFiles);
    }
  }
}

}  // namespace
}  // namespace tierfs::test
