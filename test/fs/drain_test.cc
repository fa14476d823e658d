// A flush must find everything that it waits for, and say why when it gives up.

#include <fcntl.h>

#include "test/fs/core_fixture.h"

namespace tierfs::test {
namespace {

class DrainTest : public CoreTest {
 protected:
  // The replacement of "flushed" has to follow "reopened", which is open again before it has landed.
  void ReplaceBehindAReopenedFile() {
    for (const char* name : {"reopened", "flushed"}) Must(backing().Put(name, "old"));
    Must(Start());
    Must(files().Put("reopened", "new"));
    Must(files().Open("reopened", O_WRONLY, 0));
    Must(files().Put("flushed", "new"));
  }
};

TEST_F(DrainTest, LandsTheDirectoriesAboveEveryLink) {
  Must(Start());
  Must(files().Put("f", "data"));
  Must(files().MakeDir("d"));
  Must(Drain());
  Must(files().Link("f", "d/link"));
  Must(files().Move("d", "e"));
  Must(Drain("e/link"));
  EXPECT_EQ(Landed("e/link"), "data");
}

TEST_F(DrainTest, RemovesADirectoryThatARewrittenFileHasLeft) {
  Must(backing().MakeDir("d"));
  Must(backing().Put("d/f", "old"));
  Must(Start());
  Must(files().Put("d/f", "new"));
  Must(files().Move("d/f", "f"));
  Must(files().RemoveDir("d"));
  Must(Drain());
  EXPECT_EQ(AllLandedNames(), Names{"f"});
}

TEST_F(DrainTest, LandsAFileThatTakesTheNameOfADirectory) {
  Must(backing().MakeDir("d"));
  Must(backing().Put("d/f", "old"));
  Must(Start());
  Must(files().Unlink("d/f"));
  Must(files().RemoveDir("d"));
  Must(files().Put("d", "new"));
  Must(Drain("d"));
  EXPECT_EQ(Landed("d"), "new");
}

TEST_F(DrainTest, LandsRewritesAfterTheContentsThatWereFsynced) {
  Must(Start());
  for (int round = 0; round < 50; ++round) {
    const std::string name = std::to_string(round);
    Must(files().Put(name, "old", kThenFsync));
    Must(files().Put(name, "new"));
    Must(Drain());
    EXPECT_EQ(Landed(name), "new");
  }
}

TEST_F(DrainTest, ARewriteOfAChangedFileKeepsXattrsThatWereNeverRead) {
  Must(backing().Put("f", "old"));
  Must(backing().SetXattr("f", "user.x", "value"));
  Must(Start());
  Must(files().Patch("f", 0, "O"));
  const Handle file = Must(files().Begin("f", "new"));
  const XattrMap wanted{{"user.x", "value"}};
  EXPECT_EQ(Must(files().ReadXattrs("f")), wanted);
  Must(files().Close(file));
  Must(Drain());
  EXPECT_EQ(Must(backing().ReadXattrs("f")), wanted);
}

TEST_F(DrainTest, MovesAReadOnlyDirectoryThatIsInTheWay) {
  for (const char* path : {"from", "from/d", "to"}) Must(backing().MakeDir(path));
  Must(Start());
  Must(files().Move("from/d", "aside"));
  Must(files().Put("from/d", "new"));
  Must(files().Move("aside", "to/d"));
  Must(files().Chmod("to/d", 0555));
  Must(Drain());
  EXPECT_EQ(Landed("from/d"), "new");
  EXPECT_EQ(Must(backing().Stat("to/d")).st_mode & ALLPERMS, 0555);
}

TEST_F(DrainTest, NamesTheOpenFileThatHoldsItBack) {
  ReplaceBehindAReopenedFile();
  EXPECT_EQ(Drain("flushed").code(), ETXTBSY);
  EXPECT_EQ(Landed("flushed"), "old");
}

TEST_F(DrainTest, GivesUpOnARemovalBehindAFileThatWaitsForAnOpenOne) {
  for (const char* name : {"f", "removed"}) Must(backing().Put(name, "old"));
  settings().publish_open_after = 1ms;
  Must(Start());
  const Handle file = Must(files().Begin("f", "new"));
  Must(files().Write(file, 0, "N"));  // So that it is no log.
  Must(files().Move("f", "open"));
  Must(files().Put("f", "other"));
  Must(files().Unlink("removed"));
  int polls = 0;
  const auto patient = [&](const fs::FlushProgress&) { return ++polls < 200; };
  EXPECT_FALSE(Must(volume().Flush({}, patient)).landed);
  EXPECT_LT(polls, 200);
  Must(files().Close(file));
  Must(Drain());
  EXPECT_EQ(AllLandedNames(), (Names{"f", "open"}));
}

TEST_F(DrainTest, WaitsForAnOpenFileThatWillSoonGiveWay) {
  settings().publish_open_after = 2500ms;
  ReplaceBehindAReopenedFile();
  TryFlush();
  Must(Drain("flushed"));
  EXPECT_EQ(Landed("flushed"), "new");
}

}  // namespace
}  // namespace tierfs::test
