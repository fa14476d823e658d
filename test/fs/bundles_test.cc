// A new directory that lands together with its small files.

#include <fmt/core.h>

#include "test/fs/core_fixture.h"

namespace tierfs::test {
namespace {

class BundleTest : public CoreTest {
 protected:
  static constexpr size_t kFiles = 70;  // A flush of fewer is in a hurry.

  BundleTest() { options().tiers[kDisk].devices[0].capacity_bytes = 4 * kMiB; }

  static std::string PathOf(size_t number) { return fmt::format("d/{}", number); }
  void Fill() {
    Must(files().MakeDir("d"));
    for (size_t number = 0; number < kFiles; ++number) Must(files().Put(PathOf(number), PathOf(number)));
  }
  void ExpectAllLanded() {
    for (size_t number = 0; number < kFiles; ++number) {
      EXPECT_EQ(Landed(PathOf(number)), PathOf(number));
      EXPECT_EQ(Timestamp::From(Must(backing().Stat(PathOf(number))).st_mtim),
                Timestamp::From(Must(files().Stat(PathOf(number))).st_mtim));
    }
  }
};

TEST_F(BundleTest, TakesOneRenameForAllItsFiles) {
  Must(Start());
  Fill();
  Must(files().Chmod("d", 0555));
  const Fault names(options().backing, Fault::Calls::kNames, Fault::kOnlyCounted);
  Must(Drain());
  ExpectAllLanded();
  EXPECT_LT(names.hits(), kFiles / 2);
  EXPECT_EQ(Must(backing().Stat("d")).st_mode & ALLPERMS, 0555);
  EXPECT_EQ(AllLandedNames(), Names{"d"});
}

TEST_F(BundleTest, ShowsNoFileThatIsNotWhole) {
  Must(Start());
  Fill();
  Fault refusal = RefuseWrites("");
  EXPECT_FALSE(TryFlush());
  EXPECT_EQ(backing().Has("d") ? LandedNames("d") : Names(), Names());
  refusal.End();
  Must(Drain());
  ExpectAllLanded();
  EXPECT_EQ(AllLandedNames("d").size(), kFiles);
}

TEST_F(BundleTest, ALaterRemovalWaitsUntilItShows) {
  Must(backing().Put("old", "the last checkpoint"));
  Must(Start());
  Fill();
  Must(files().Unlink("old"));
  Fault silence(options().backing, Fault::Calls::kWrites, Fault::kNoAnswer);
  volume().Hurry();
  ASSERT_TRUE(Eventually([&] { return silence.hits() > 0; }));
  Fault refusal(options().backing, Fault::Calls::kNames, EIO);
  silence.End();
  EXPECT_FALSE(TryFlush());
  EXPECT_EQ(LandedNames(), Names{"old"});
  EXPECT_FALSE(Reports(Kind::kRefused, "old"));
  refusal.End();
  Must(Drain());
  EXPECT_EQ(AllLandedNames(), Names{"d"});
}

TEST_F(BundleTest, MergesWithADirectoryThatSomeoneElseHasMade) {
  Must(Start());
  Fill();
  Must(backing().MakeDir("d"));
  Must(backing().Put("d/theirs", "theirs"));
  Must(Drain());
  ExpectAllLanded();
  EXPECT_EQ(Landed("d/theirs"), "theirs");
  EXPECT_EQ(AllLandedNames(), Names{"d"});
  EXPECT_EQ(Problems(Kind::kNotice), Names{});
  EXPECT_EQ(ServedNames("d").size(), kFiles + 1);
}

TEST_F(BundleTest, AFlushOfOneFileDoesNotLandTheOthers) {
  Must(Start());
  Fill();
  Must(Drain(PathOf(3)));
  EXPECT_EQ(AllLandedNames("d"), Names{"3"});
}

}  // namespace
}  // namespace tierfs::test
