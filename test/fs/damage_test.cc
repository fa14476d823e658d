// Pools that are damaged or missing, and state that cannot be used.

#include <tuple>

#include "metad/store/records.h"
#include "metad/store/store.h"
#include "test/fs/core_fixture.h"
#include "test/fs/reference/image.h"

namespace tierfs::test {
namespace {

enum class Harm : uint8_t { kFlippedByte, kCutShort, kZeroed, kRemoved };

// One tier, in memory or on disk, whose pool is harmed while no daemon runs.
class DamageTest : public CoreTest, public testing::WithParamInterface<std::tuple<size_t, Harm>> {
 protected:
  DamageTest() { options().tiers = {options().tiers[std::get<0>(GetParam())]}; }

  void KillAndHarm() {
    Must(Kill());
    const Path dir = options().tiers[0].devices[0].dir;
    const uintmax_t size = std::filesystem::file_size(PoolIn(dir));
    switch (std::get<1>(GetParam())) {
      case Harm::kFlippedByte:
        ASSERT_GT(Damage(dir, data_.substr(kSegment + 100, 64)), 0);
        break;
      case Harm::kCutShort:
        std::filesystem::resize_file(PoolIn(dir), 100);
        break;
      case Harm::kZeroed:
        WriteFile(PoolIn(dir), std::string(size, '\0'));
        break;
      case Harm::kRemoved:
        std::filesystem::remove(PoolIn(dir));
        break;
    }
  }

  const std::string data_ = Noise(Segments(1.5));
};

TEST_P(DamageTest, DirtyDataIsAnErrorAndNeverLands) {
  Must(backing().Put("f", "old"));
  Must(Start());
  Must(files().Put("f", data_));
  KillAndHarm();
  Must(Start());
  EXPECT_EQ(files().Get("f").code(), EIO);
  EXPECT_EQ(Problems(Kind::kLost), Names{"f"});
  Must(files().Put("other", "other"));
  EXPECT_FALSE(TryFlush());
  EXPECT_EQ(Landed("f"), "old");
  EXPECT_EQ(Landed("other"), "other");
}

TEST_P(DamageTest, LandingFindsItWithoutARead) {
  Must(Start());
  Must(files().Put("f", data_));
  KillAndHarm();
  Must(Start());
  EXPECT_FALSE(TryFlush());
  EXPECT_EQ(Problems(Kind::kLost), Names{"f"});
  EXPECT_EQ(LandedNames(), Names{});
  EXPECT_TRUE(TryFlush({.discard_lost = true}));
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), Names{});
}

TEST_P(DamageTest, ALaterWriteDoesNotMakeItLookSound) {
  Must(Start());
  Must(files().Put("f", data_));
  KillAndHarm();
  Must(Start());
  const Result<> patched = files().Patch("f", kSegment, "x");
  EXPECT_TRUE(patched.ok() || patched.code() == EIO);
  EXPECT_EQ(files().Get("f").code(), EIO);
  EXPECT_FALSE(TryFlush());
  EXPECT_EQ(LandedNames(), Names{});
}

TEST_P(DamageTest, CleanDataIsFetchedAgain) {
  Must(Start());
  Must(files().Put("f", data_));
  Must(Drain());
  KillAndHarm();
  Must(Start());
  EXPECT_TRUE(SameBytes(Served("f"), data_));
  EXPECT_EQ(Problems(Kind::kLost), Names{});
  Must(Finish());
}

TEST_P(DamageTest, TheCheckNamesTheFileAndChangesNothing) {
  Must(Start());
  Must(files().Put("f", data_));
  KillAndHarm();
  const std::vector<Path> dirs{options().state, options().tiers[0].devices[0].dir, options().backing};
  const std::vector<Image> before = Camera().Capture(dirs);
  const fs::CheckReport report = Must(fs::Volume::Check(options().state, options().boot_id));
  EXPECT_NE(Describe(report.problems).find("lost \"f\""), std::string::npos) << Describe(report.problems);
  EXPECT_TRUE(Camera().Capture(dirs) == before);
}

INSTANTIATE_TEST_SUITE_P(Pools, DamageTest,
                         testing::Combine(testing::Values(Rig::kRam, Rig::kDisk),
                                          testing::Values(Harm::kFlippedByte, Harm::kCutShort, Harm::kZeroed,
                                                          Harm::kRemoved)));

class LiveDamageTest : public CoreTest {
 protected:
  LiveDamageTest() {
    options().tiers = {options().tiers[kDisk]};
    Must(Start());
    Must(files().Put("f", data_));
  }

  const std::string data_ = Noise(Segments(1.5));
};

TEST_F(LiveDamageTest, DirtyDataFromADiskIsChecked) {
  ASSERT_GT(Damage(disk_dir(), data_.substr(100, 64)), 0);
  EXPECT_EQ(files().Get("f").code(), EIO);
  EXPECT_FALSE(TryFlush());
  EXPECT_EQ(Problems(Kind::kLost), Names{"f"});
  EXPECT_EQ(LandedNames(), Names{});
}

TEST_F(LiveDamageTest, CleanDataFromADiskIsChecked) {
  Must(Drain());
  ASSERT_GT(Damage(disk_dir(), data_.substr(100, 64)), 0);
  EXPECT_TRUE(SameBytes(Served("f"), data_));
  EXPECT_EQ(Problems(Kind::kLost), Names{});
}

using StateTest = CoreTest;

TEST_F(StateTest, TheCheckCountsWhatIsPending) {
  Must(Start());
  Must(files().Put("f", Noise(1000)));
  Must(files().Put("g", Noise(Segments(5)), kThenFsync));
  Must(Kill());
  const fs::CheckReport report = Must(fs::Volume::Check(options().state, options().boot_id));
  EXPECT_EQ(Describe(report.problems), "");
  EXPECT_EQ(report.dirty_bytes, 1000 + Segments(5));
  EXPECT_GE(report.pending_files, 2);
}

TEST_F(StateTest, AFolderInUseIsRefused) {
  Must(Start());
  Must(files().Put("f", "data"));
  EXPECT_EQ(fs::Volume::Open(options()).code(), EBUSY);
  Must(Finish());
  EXPECT_EQ(Landed("f"), "data");
}

TEST_F(StateTest, AFolderMadeForAnotherBackingDirectoryIsRefused) {
  Must(Start());
  Must(files().Put("f", "data"));
  Stop();
  fs::VolumeOptions other = options();
  other.backing = spare_dir();
  const auto refused = fs::Volume::Open(other);
  ASSERT_EQ(refused.code(), EINVAL);
  EXPECT_NE(refused.error().Message().find(options().backing), std::string::npos);
  Must(Start());
  EXPECT_EQ(Served("f"), "data");
}

TEST_F(StateTest, ANewerFormatIsRefusedAndLeftAsItIs) {
  Must(Start());
  Must(files().Put("f", "data"));
  Stop();
  {
    const auto store =
        Must(metad::Store::Open(options().state / "records", metad::Store::Access::kReadWrite));
    metad::Batch batch;
    batch.Put(metad::VolumeKey("format"), metad::Encode(metad::kFormatVersion + 1));
    store->Stage(batch);
    Must(store->Sync());
  }
  const std::vector<Path> dirs{ram_dir(), disk_dir(), options().backing};
  const std::vector<Image> before = Camera().Capture(dirs);
  const auto refused = fs::Volume::Open(options());
  ASSERT_EQ(refused.code(), EINVAL);
  EXPECT_NE(refused.error().Message().find("newer"), std::string::npos);
  EXPECT_EQ(fs::Volume::Check(options().state).code(), EINVAL);
  EXPECT_TRUE(Camera().Capture(dirs) == before);
}

}  // namespace
}  // namespace tierfs::test
