// A file's old contents, through chains of rewrites.

#include <fcntl.h>

#include "test/fs/core_fixture.h"

namespace tierfs::test {
namespace {

class VersionsTest : public CoreTest {
 protected:
  // The first version has to stay, since only it was fsynced. The third is left open.
  Handle RewriteTwice() {
    Must(Start());
    Must(files().Put("f", "first", kThenFsync));
    Must(files().Put("f", "second"));
    return Must(files().Begin("f", "third"));
  }
};

TEST_F(VersionsTest, AKillInTheSecondRewriteLeavesTheFirst) {
  RewriteTwice();
  for (int death = 0; death < 2; ++death) {
    Must(Kill());
    Must(Start());
    EXPECT_EQ(Served("f"), "second");
  }
  Must(Finish());
  EXPECT_EQ(Landed("f"), "second");
}

TEST_F(VersionsTest, TheFsyncedVersionIsLeftWhenARebootTakesTheLaterOnes) {
  RewriteTwice();
  Must(files().Put("commits all", ""));
  Must(Reboot());
  Must(Start());
  // The unfinished one is lost too, if its bytes had been recorded.
  EXPECT_EQ(std::ranges::count(Problems(Kind::kLost), "f"), 1);
  EXPECT_TRUE(TryFlush({.discard_lost = true}));
  EXPECT_EQ(Landed("f"), "first");
}

TEST_F(VersionsTest, TheLastWholeVersionLandsWhileTheNextIsWritten) {
  const Handle third = RewriteTwice();
  EXPECT_FALSE(TryFlush());
  EXPECT_TRUE(LandsSoon("f", "second"));
  Must(files().Close(third));
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), Names{"f"});
  EXPECT_EQ(Landed("f"), "third");
}

TEST_F(VersionsTest, ARewriteThatIsRenamedLeavesTheLastWholeVersionAside) {
  RewriteTwice();
  Must(files().Move("f", "g"));
  Must(Kill());
  Must(Start());
  Must(Finish());
  EXPECT_EQ(Landed("f.tierfs-previous"), "second");
  EXPECT_FALSE(backing().Has("f"));
}

TEST_F(VersionsTest, OldVersionsMakeRoomForARewriteThatIsLargerThanTheTiers) {
  const Handle third = RewriteTwice();
  const std::string data = Noise(Segments(30));
  Must(files().Write(third, 0, data));
  Must(files().Close(third));
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), Names{"f"});
  EXPECT_TRUE(SameBytes(Landed("f"), data));
}

TEST_F(VersionsTest, ANewFileDoesNotReplaceTheOldContentsOfOneThatWasMovedAwayAndLost) {
  Must(backing().Put("f", "old"));
  Must(Start());
  Must(files().Move("f", "g"));
  Must(files().Put("f", "fsynced", kThenFsync));
  Must(files().Put("g", "lost"));
  Must(files().Put("f", "lost too"));
  Must(Reboot());
  Must(Start());
  LetTheFlusherRun();
  EXPECT_TRUE(TryFlush({.discard_lost = true}));
  Names contents;
  for (const std::string& name : LandedNames()) contents.push_back(Landed(name));
  EXPECT_EQ(std::ranges::count(contents, "old"), 1);
  EXPECT_EQ(std::ranges::count(contents, "fsynced"), 1);
}

TEST_F(VersionsTest, AFileThatHadNotLandedOutlastsAnUnfinishedOneThatWasRenamedOntoIt) {
  Must(backing().Put("rewritten", "landed"));
  Must(Start());
  for (const char* name : {"new", "rewritten"}) {
    Must(files().Put(name, "whole"));
    Must(files().Begin("next", "half"));
    Must(files().Move("next", name));
  }
  Must(Kill());
  Must(Start());
  Must(Finish());

  for (const char* name : {"new", "rewritten"}) EXPECT_EQ(Landed(name), "whole");
}

TEST_F(VersionsTest, ANewLogThatIsRenamedOntoAFileKeepsThatBesideIt) {
  Must(backing().Put("log", "last run"));
  settings().publish_open_after = 2s;
  StartWith(FlushTrigger::kWrite);
  const Handle log = Must(files().Begin("new", ""));
  Must(files().Move("new", "log"));
  Must(files().Write(log, 0, "this run"));
  EXPECT_TRUE(LandsSoon("log", "this run"));
  EXPECT_EQ(Landed("log.tierfs-previous"), "last run");
  Must(files().Close(log));
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), Names{"log"});
}

TEST_F(VersionsTest, ARetainedVersionDoesNotWaitForAnOpenFileThatItSwappedNamesWith) {
  for (const char* name : {"a", "b"}) Must(backing().Put(name, name));
  settings().publish_open_after = 2s;
  StartWith(FlushTrigger::kWrite);
  Must(files().Begin("b", ""));
  Must(files().Rename("a", "b", RENAME_EXCHANGE));
  Must(files().Begin("b", ""));
  // Both are logs by then, and take their names.
  for (const char* name : {"a", "b"}) EXPECT_TRUE(LandsSoon(name, ""));
  EXPECT_EQ(Landed("b.tierfs-previous"), "a");
}

TEST_F(VersionsTest, ARemovedFileThatIsOpenCanOutgrowTheTiersWhileItsRemovalWaits) {
  Must(backing().MakeDir("d"));
  Must(backing().Put("f", "old"));
  Must(Start());
  Fault refusal = RefuseWrites("d");
  Must(files().Put("d/first", "comes before the removal"));
  const Handle file = Must(files().Open("f", O_RDWR, 0));
  Must(files().Unlink("f"));
  const std::string data = Noise(Segments(30));
  Must(files().Write(file, 3, data));
  EXPECT_EQ(Must(files().Read(file, 0, 100)), "old" + data.substr(0, 97));
  EXPECT_EQ(Landed("f"), "old");
  refusal.End();
  Must(files().Close(file));
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), Names{"d"});
}

}  // namespace
}  // namespace tierfs::test
