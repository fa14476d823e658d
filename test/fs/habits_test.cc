// The habits of parallel file systems.

#include <fmt/core.h>

#include <thread>

#include "metad/namespace/link.h"
#include "test/fs/core_fixture.h"

namespace tierfs::test {
namespace {

// Lustre moves a file between projects, and no directory. Project quotas on ext4 and XFS move neither.
class ProjectsTest : public CoreTest, public testing::WithParamInterface<Fault::Calls> {
 protected:
  ProjectsTest() {
    for (const char* dir : {"p1", "p2", "p1/run", "p1/run/deep"}) Must(backing().MakeDir(dir));
    Must(backing().Put("p1/run/deep/large", large_));
    Must(backing().Truncate("p1/run/deep/large", 8 * kMiB));
    Must(backing().Put("p1/run/a", "linked"));
    Must(backing().Link("p1/run/a", "p1/run/b"));
    Must(backing().Symlink("p1/run/soft", "a"));
    Must(backing().Chmod("p1/run/deep", 0750));
    Must(backing().SetXattr("p1/run", "user.kept", "yes"));
    Must(backing().SetXattr("p1/run/a", "user.kept", "too"));
    projects_.emplace(options().backing, GetParam(), EXDEV);
    Must(Start());
  }

  const std::string large_ = Noise(Segments(20));
  std::optional<Fault> projects_;
};

TEST_P(ProjectsTest, ADirectoryIsCarriedOverWithAllThatItHolds) {
  Must(files().Move("p1/run", "p2/run"));
  Must(files().Put("p2/run/new", "new"));
  Must(Drain());
  EXPECT_GT(projects_->hits(), 0);
  EXPECT_EQ(AllLandedNames("p1"), Names{});
  EXPECT_EQ(AllLandedNames("p2/run"), (Names{"a", "b", "deep", "new", "soft"}));
  EXPECT_EQ(Differences(Must(ReadTree(files())), Must(ReadTree(backing()))), "");
  EXPECT_TRUE(SameBytes(Landed("p2/run/deep/large").substr(0, large_.size()), large_));
  EXPECT_LT(Must(backing().Stat("p2/run/deep/large")).st_blocks * S_BLKSIZE, kMiB);
  EXPECT_EQ(Must(backing().Stat("p2/run/a")).st_nlink, 2);
  EXPECT_EQ(Must(backing().Stat("p2/run/deep")).st_mode & ALLPERMS, 0750);
  EXPECT_EQ(Must(backing().ReadXattrs("p2/run")), (XattrMap{{"user.kept", "yes"}}));
  EXPECT_EQ(Must(backing().ReadXattrs("p2/run/a")), (XattrMap{{"user.kept", "too"}}));
  EXPECT_EQ(Describe(volume().Status().problems), "");
}

TEST_P(ProjectsTest, AMoveThatIsInterruptedGoesOnAtTheNextStart) {
  Must(files().Move("p1/run", "p2/run"));
  const Tree served = Must(ReadTree(files()));
  for (int steps = 1; backing().Has("p1/run"); steps *= 2) {
    volume().Hurry();
    std::this_thread::sleep_for(steps * 1ms);
    Stop();
    Must(Start());
    ASSERT_EQ(Differences(served, Must(ReadTree(files()))), "");
  }
  Must(Finish());
  EXPECT_EQ(Differences(served, Must(ReadTree(backing()))), "");
}

TEST_P(ProjectsTest, AFileThatIsOpenGoesOnInItsNewPlace) {
  const Handle file = Must(files().Open("p1/run/deep/large", O_RDWR, 0));
  EXPECT_EQ(Must(files().Read(file, 0, 1)), large_.substr(0, 1));
  Must(files().Move("p1/run/deep/large", "p2/large"));
  Must(Drain());
  Must(files().Write(file, 0, "changed"));
  Must(Drain());
  Must(volume().Stage({fs::StageRequest::Action::kEvict, {""}}));
  EXPECT_EQ(Must(files().Read(file, 0, 8)), "changed" + large_.substr(7, 1));
  EXPECT_EQ(Landed("p2/large").substr(0, 8), "changed" + large_.substr(7, 1));
  EXPECT_EQ(AllLandedNames("p1/run/deep"), Names{});
}

TEST_P(ProjectsTest, ALinkThatCannotBeMadeLandsAsACopy) {
  Must(files().Link("p1/run/a", "p2/a"));
  Must(Drain());
  EXPECT_EQ(Landed("p2/a"), "linked");
  EXPECT_EQ(Landed("p1/run/a"), "linked");
  EXPECT_EQ(Reports(Kind::kNotice, "has become a copy"), GetParam() == Fault::Calls::kCrossings);
  EXPECT_EQ(Differences(Must(ReadTree(files())), Must(ReadTree(backing()))), "");
}

INSTANTIATE_TEST_SUITE_P(Moves, ProjectsTest,
                         testing::Values(Fault::Calls::kDirectoryCrossings, Fault::Calls::kCrossings),
                         [](const auto& moves) { return moves.index == 0 ? "OfFilesOnly" : "None"; });

using HabitsTest = CoreTest;

TEST_F(HabitsTest, WithWholeSecondsOurOwnFileStaysInTheTiersAndKeepsItsTimes) {
  const Fault whole_seconds(options().backing, Fault::Calls::kFractions, EINVAL);
  StartWith(FlushTrigger::kClose);
  const std::string data = Noise(Segments(2));
  Must(files().Put("f", data));
  const struct stat before = Must(files().Stat("f"));
  ASSERT_TRUE(LandsSoon("f", data));
  for (int look = 0; look < 3; ++look) {
    LetBeliefsExpire();
    EXPECT_TRUE(SameBytes(Served("f"), data));
  }
  EXPECT_EQ(volume().Status().backing_read_bytes, 0);
  EXPECT_EQ(Timestamp::From(Must(files().Stat("f")).st_mtim), Timestamp::From(before.st_mtim));
}

TEST_F(HabitsTest, WithWholeSecondsAChangeRightAfterAFlushIsSeen) {
  const Fault whole_seconds(options().backing, Fault::Calls::kFractions, EINVAL);
  Must(Start());
  Must(files().Put("f", "ours"));
  Must(Drain());
  Must(backing().Patch("f", 0, "OURS"));
  LetBeliefsExpire();
  EXPECT_EQ(Served("f"), "OURS");
}

TEST_F(HabitsTest, NoChmodIsMadeThatTheJobDidNotMake) {
  Must(backing().MakeDir("group"));
  Must(backing().Chmod("group", 02775));
  Must(backing().Put("group/rewritten", "old"));
  const Fault chmods(options().backing, Fault::Calls::kModes, Fault::kOnlyCounted);
  Must(Start());
  for (const std::string dir : {"d", "group/d"}) {
    Must(files().MakeDir(dir));
    Must(files().Put(dir + "/f", "data"));
    Must(files().SetXattr(dir + "/f", "user.a", "b"));
    Must(files().Close(Must(files().Open(dir + "/read-only", O_WRONLY | O_CREAT, 0444))));
    Must(files().Make(dir + "/fifo", S_IFIFO | 0640));
  }
  Must(files().Put("group/rewritten", "new"));
  Must(Drain());
  EXPECT_EQ(chmods.hits(), 0);
  Must(files().Chmod("d/f", 0600));
  Must(Drain());
  EXPECT_EQ(chmods.hits(), 1);
  EXPECT_EQ(Differences(Must(ReadTree(files())), Must(ReadTree(backing()))), "");
}

TEST_F(HabitsTest, LandingChangesNothingThatStatShows) {
  Must(backing().MakeDir("old"));
  Must(backing().Put("old/a", "linked"));
  Must(backing().Link("old/a", "old/b"));
  Must(Start());
  Must(files().MakeDir("new"));
  for (const char* path : {"new/f", "old/f", "old/tmp"}) Must(files().Put(path, "data"));
  Must(files().Stat("old/a"));
  Must(files().Move("old/tmp", "old/b"));
  const auto look = [&] {
    LetBeliefsExpire();
    std::string seen;
    for (const char* path : {"", "new", "old", "new/f", "old/f", "old/a", "old/b"}) {
      const struct stat attr = Must(files().Stat(path));
      seen +=
          fmt::format("{}: {} {} {} {}.{} {}.{}\n", path, attr.st_ino, attr.st_nlink, attr.st_size,
                      attr.st_mtim.tv_sec, attr.st_mtim.tv_nsec, attr.st_ctim.tv_sec, attr.st_ctim.tv_nsec);
    }
    return seen;
  };
  const std::string before = look();
  for (const char* path : {"new/f", "old/f", "old/b", ""}) {
    Must(Drain(path));
    EXPECT_EQ(look(), before) << "after " << path;
  }
}

TEST_F(HabitsTest, TheHiddenFileOfALostNodeIsShownAndCanBeRemoved) {
  const std::string leftover = metad::Link::HiddenName(1, 2);
  Must(backing().MakeDir("d"));
  Must(backing().Put("d/" + leftover, "half"));
  Must(Start());
  EXPECT_EQ(ServedNames("d"), Names{leftover});
  EXPECT_EQ(Served("d/" + leftover), "half");
  EXPECT_EQ(files().RemoveDir("d").code(), ENOTEMPTY);
  Must(files().Unlink("d/" + leftover));
  Must(files().RemoveDir("d"));
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), Names{});
}

}  // namespace
}  // namespace tierfs::test
