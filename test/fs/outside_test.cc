// Changes that someone else makes to the backing directory.

#include <mutex>
#include <set>

#include "fs/core.h"
#include "test/fs/core_fixture.h"

namespace tierfs::test {
namespace {

// With inotify, and without it as on a file system that another node changes.
class OutsideTest : public CoreTest, public testing::WithParamInterface<bool> {
 protected:
  OutsideTest() {
    options().watch_backing = GetParam();
    Must(backing().Put("f", "first"));
    Must(backing().MakeDir("d"));
    // A change within the same tick of the kernel's clock would leave the times as they were.
    Must(backing().SetMtime("f", {1000, 0}));
    Must(Start());
  }

  void Replace(const std::string& path, const std::string& data) {
    Must(backing().Put("theirs", data));
    Must(backing().Move("theirs", path));
  }

  void ExpectBothKept(const std::string& path, const std::string& theirs, const std::string& ours) {
    Must(Drain());
    EXPECT_EQ(Landed(path), theirs);
    EXPECT_EQ(Landed(path + ".tierfs-conflict"), ours);
    EXPECT_TRUE(Reports(Kind::kNotice, path + ".tierfs-conflict")) << Describe(volume().Status().problems);
    LetBeliefsExpire();
    EXPECT_EQ(Served(path), theirs);
    EXPECT_EQ(Served(path + ".tierfs-conflict"), ours);
  }
};

TEST_P(OutsideTest, FullTiersDoNotLandAFileThatWasOnlyBeingRead) {
  const Handle reader = Must(files().Open("f", O_RDONLY, 0));
  EXPECT_EQ(Must(files().Read(reader, 0, 5)), "first");
  Fault refusal = RefuseWrites("d");
  const Handle filler = Must(files().Begin("d/filler", ""));
  placement::Backlog& backlog = volume().core().engine.backlog;
  for (uint64_t end = 0; backlog.pressure() != placement::Pressure::kFull; end += Segments(1))
    Must(files().Write(filler, end, Noise(Segments(1))));
  Must(backing().Put("f", "second"));
  LetBeliefsExpire();
  EXPECT_EQ(Served("f"), "second");
  EXPECT_TRUE(Must(volume().Flush({.paths = {"f"}})).landed);
  refusal.End();
  Must(files().Close(filler));
  Must(Drain());
  EXPECT_EQ(Describe(volume().Status().problems), "");
  EXPECT_EQ(AllLandedNames(), (Names{"d", "f"}));
}

TEST_P(OutsideTest, TheNextOpenSeesNewContents) {
  EXPECT_EQ(Served("f"), "first");
  for (const std::string& data : {std::string("other"), Noise(Segments(2.5)), std::string("s")}) {
    Must(backing().Put("f", data));
    LetBeliefsExpire();
    EXPECT_TRUE(SameBytes(Served("f"), data));
    Replace("f", data + "!");
    LetBeliefsExpire();
    EXPECT_TRUE(SameBytes(Served("f"), data + "!"));
  }
}

TEST_P(OutsideTest, AnOpenReaderFollowsAFileThatGrows) {
  const Handle reader = Must(files().Open("f", O_RDONLY, 0));
  std::string data = "first";
  for (const std::string& more : {std::string("line"), Noise(Segments(2.5)), std::string("end")}) {
    EXPECT_TRUE(SameBytes(Must(files().Read(reader, 0, kMiB)), data));
    Must(backing().Patch("f", data.size(), more));
    data += more;
    LetBeliefsExpire();
    EXPECT_EQ(Must(files().Stat("f")).st_size, data.size());
  }
  EXPECT_TRUE(SameBytes(Must(files().Read(reader, 0, kMiB)), data));
}

TEST_P(OutsideTest, AChangeThatKeepsSizeAndMtimeIsSeen) {
  EXPECT_EQ(Served("f"), "first");
  Must(backing().Patch("f", 0, "F"));
  Must(backing().SetMtime("f", {1000, 0}));
  LetBeliefsExpire();
  EXPECT_EQ(Served("f"), "First");
}

TEST_P(OutsideTest, AChangeToWhatWeLandedIsSeen) {
  Must(files().Put("ours", "ours"));
  Must(Drain());
  Must(backing().Patch("ours", 0, "O"));
  LetBeliefsExpire();
  EXPECT_EQ(Served("ours"), "Ours");
}

TEST_P(OutsideTest, AChangedFileGetsAFreshInodeAndKeepsItsNumber) {
  EXPECT_EQ(Served("f"), "first");
  fs::FileSystem& core = volume().file_system();
  const fs::Entry before = Must(core.Lookup(fs::kRootInode, "f"));
  Must(backing().Patch("f", 5, " and more"));
  LetBeliefsExpire();
  EXPECT_EQ(core.Open({}, before.inode, O_RDONLY).code(), ESTALE);
  const fs::Entry after = Must(core.Lookup(fs::kRootInode, "f"));
  EXPECT_NE(after.inode, before.inode);
  EXPECT_EQ(after.attr.st_ino, before.attr.st_ino);
  EXPECT_EQ(after.attr.st_size, 14);
}

TEST_P(OutsideTest, NamesAndAttributesAreSeen) {
  Must(files().Put("ours", "ours"));
  EXPECT_EQ(ServedNames(), (Names{"d", "f", "ours"}));
  EXPECT_FALSE(files().Has("d/new"));
  Must(backing().Put("d/new", "new"));
  Must(backing().Move("f", "g"));
  Must(backing().Chmod("d", 0711));
  Must(backing().SetXattr("d", "user.a", "b"));
  LetBeliefsExpire();
  EXPECT_EQ(Served("d/new"), "new");
  EXPECT_FALSE(files().Has("f"));
  EXPECT_EQ(Served("g"), "first");
  EXPECT_EQ(ServedNames(), (Names{"d", "g", "ours"}));
  EXPECT_EQ(Must(files().Stat("d")).st_mode & ALLPERMS, 0711);
  EXPECT_EQ(Must(files().ReadXattrs("d")), (XattrMap{{"user.a", "b"}}));
}

TEST_P(OutsideTest, AFileThatBecameADirectoryIsSeen) {
  EXPECT_EQ(Served("f"), "first");
  Must(backing().Unlink("f"));
  Must(backing().MakeDir("f"));
  Must(backing().Put("f/inner", "inner"));
  LetBeliefsExpire();
  EXPECT_EQ(Served("f/inner"), "inner");
}

TEST_P(OutsideTest, AnOpenFreesTheCopiesThatItNoLongerTrusts) {
  Must(files().Put("fresh", Noise(Segments(2))));
  Must(Drain());
  const uint64_t used_before = volume().Status().tiers[kRam].used_bytes;
  Must(backing().Chmod("fresh", 0600));
  LetBeliefsExpire();
  Must(files().Open("fresh", O_RDONLY, 0));
  EXPECT_EQ(volume().Status().tiers[kRam].used_bytes, used_before - Segments(2));
}

TEST_P(OutsideTest, AChangeWhileWeWereAwayIsSeen) {
  EXPECT_EQ(Served("f"), "first");
  Stop();
  Must(backing().Put("f", "other"));
  Must(Start());
  EXPECT_EQ(Served("f"), "other");
}

TEST_P(OutsideTest, TwoNewFilesOfOneNameAreBothKept) {
  Must(files().Put("new", "ours"));
  Must(backing().Put("new", "theirs"));
  ExpectBothKept("new", "theirs", "ours");
}

TEST_P(OutsideTest, ARewriteOfAChangedFileKeepsBoth) {
  Must(files().Put("f", "ours"));
  Must(backing().Patch("f", 5, " and theirs"));
  ExpectBothKept("f", "first and theirs", "ours");
}

TEST_P(OutsideTest, ARewriteOfAReplacedFileKeepsBoth) {
  Must(files().Put("f", "ours"));
  Replace("f", "theirs");
  ExpectBothKept("f", "theirs", "ours");
}

TEST_P(OutsideTest, APatchNeverLandsInAReplacedFile) {
  EXPECT_EQ(Served("f"), "first");
  Must(files().Patch("f", 5, " and ours"));
  Replace("f", "theirs");
  Must(Drain());
  EXPECT_EQ(Landed("f"), "theirs");
  EXPECT_TRUE(Landed("f.tierfs-conflict").ends_with(" and ours"));
  EXPECT_TRUE(Reports(Kind::kNotice, "f.tierfs-conflict"));
}

TEST_P(OutsideTest, ASecondConflictDoesNotReplaceTheFirst) {
  for (const char* turn : {"1", "2"}) {
    LetBeliefsExpire();
    Must(files().Put("f", std::string("ours ") + turn));
    Replace("f", std::string("theirs ") + turn);
    Must(Drain());
  }
  EXPECT_EQ(Landed("f"), "theirs 2");
  EXPECT_EQ(Landed("f.tierfs-conflict"), "ours 1");
  EXPECT_EQ(Landed("f.tierfs-conflict-2"), "ours 2");
}

TEST_P(OutsideTest, AConflictCopyHasAnInodeNumberOfItsOwn) {
  Must(files().Put("made", "ours"));
  Must(Drain());
  Must(files().Patch("made", 0, "OURS"));
  Must(backing().Patch("made", 0, "theirs"));
  Must(Drain());
  EXPECT_NE(Must(files().Stat("made")).st_ino, Must(files().Stat("made.tierfs-conflict")).st_ino);
}

TEST_P(OutsideTest, ARenameDoesNotReplaceAFileThatAppeared) {
  Must(files().Move("f", "g"));
  Must(backing().Put("g", "theirs"));
  ExpectBothKept("g", "theirs", "first");
}

TEST_P(OutsideTest, ARemovalOfAChangedFileIsCalledOff) {
  Must(files().Unlink("f"));
  Must(backing().Patch("f", 5, " and theirs"));
  Must(Drain());
  EXPECT_EQ(Landed("f"), "first and theirs");
  EXPECT_EQ(Problems(Kind::kNotice), Names{"f"});
  LetBeliefsExpire();
  EXPECT_EQ(Served("f"), "first and theirs");
}

TEST_P(OutsideTest, ARemovedDirectoryThatWasFilledStays) {
  Must(files().RemoveDir("d"));
  Must(backing().Put("d/theirs", "theirs"));
  Must(Drain());
  EXPECT_EQ(Landed("d/theirs"), "theirs");
  LetBeliefsExpire();
  EXPECT_EQ(Served("d/theirs"), "theirs");
}

TEST_P(OutsideTest, TwoNewDirectoriesOfOneNameMerge) {
  Must(files().MakeDir("out"));
  Must(files().Put("out/ours", "ours"));
  Must(backing().MakeDir("out"));
  Must(backing().Put("out/theirs", "theirs"));
  Must(Drain());
  EXPECT_EQ(AllLandedNames("out"), (Names{"ours", "theirs"}));
  LetBeliefsExpire();
  EXPECT_EQ(ServedNames("out"), (Names{"ours", "theirs"}));
}

TEST_P(OutsideTest, OurFileLandsThoughItsDirectoryWasRemoved) {
  Must(files().Put("d/ours", "ours"));
  Must(backing().RemoveDir("d"));
  LetBeliefsExpire();
  EXPECT_EQ(Served("d/ours"), "ours");
  Must(Drain());
  EXPECT_EQ(Landed("d/ours"), "ours");
}

TEST_P(OutsideTest, OurRewriteKeepsItsNameWhenALookFindsTheOldFileRemoved) {
  Must(files().Put("f", "ours"));
  Must(backing().Unlink("f"));
  LetBeliefsExpire();
  EXPECT_EQ(Served("f"), "ours");
  Must(Drain());
  EXPECT_EQ(AllLandedNames(), (Names{"d", "f"}));
  EXPECT_EQ(Landed("f"), "ours");
}

TEST_P(OutsideTest, OurRewriteLandsThoughTheOldFileWasRemoved) {
  Must(files().Put("f", "ours"));
  Must(backing().Unlink("f"));
  Must(Drain());
  EXPECT_EQ(Landed("f"), "ours");
}

TEST_P(OutsideTest, AChangeOfModeIsNoConflict) {
  Must(files().Patch("f", 0, "F"));
  Must(backing().Chmod("f", 0600));
  Must(Drain());
  EXPECT_EQ(Landed("f"), "First");
  EXPECT_EQ(Must(backing().Stat("f")).st_mode & ALLPERMS, 0600);
  EXPECT_EQ(AllLandedNames(), (Names{"d", "f"}));
}

// mv(1) between file systems removes the target, copies, and removes the source.
TEST_P(OutsideTest, MovingAFileOntoItsOwnBackingPathKeepsIt) {
  const std::string data = Noise(Segments(3));
  for (const bool landed : {false, true}) {
    const std::string name = landed ? "landed" : "dirty";
    Must(files().Put(name, data));
    if (landed) Must(Drain());
    if (landed) Must(backing().Unlink(name));
    Must(backing().Put(name, Must(files().Get(name))));
    Must(files().Unlink(name));
    Must(Drain());
    EXPECT_TRUE(SameBytes(Landed(name), data)) << name;
  }
}

TEST_P(OutsideTest, AFileOfTheSameSizeThatTheJobMovedOverOneItReadCanBeRemoved) {
  Must(backing().Put("state", "old"));
  Must(backing().MakeDir("later"));
  Must(backing().Put("later/state", "new"));
  EXPECT_EQ(Served("state"), "old");
  Must(files().Move("later/state", "state"));
  EXPECT_TRUE(Must(volume().Flush({})).landed);
  Must(files().Unlink("state"));
  EXPECT_EQ(files().Stat("state").code(), ENOENT);
}

// cp(1) opens the source, truncates the target, and only then reads.
TEST_P(OutsideTest, CopyingAFileOntoItsOwnBackingPathKeepsIt) {
  const std::string data = Noise(Segments(3));
  for (const bool landed : {false, true}) {
    const std::string name = landed ? "landed" : "dirty";
    Must(files().Put(name, data));
    if (landed) Must(Drain());
    const Handle source = Must(files().Open(name, O_RDONLY, 0));
    const Handle target = Must(backing().Begin(name, ""));
    LetBeliefsExpire();
    Must(backing().Write(target, 0, Must(files().Read(source, 0, kMiB))));
    Must(backing().Close(target));
    Must(files().Close(source));
    Must(Drain());
    EXPECT_TRUE(SameBytes(Landed(name), data)) << name;
  }
}

INSTANTIATE_TEST_SUITE_P(Watching, OutsideTest, testing::Bool());

class ForgettingKernel final : public fs::KernelCache {
 public:
  void ForgetName(fs::InodeId /*parent*/, const std::string& name) override {
    const std::lock_guard lock(mutex_);
    names_.insert(name);
  }
  void ForgetAttributes(fs::InodeId /*inode*/) override {}
  void WriteBackAndForgetData(fs::InodeId /*inode*/) override {}

  bool Forgot(const std::string& name) {
    const std::lock_guard lock(mutex_);
    return names_.contains(name);
  }

 private:
  std::mutex mutex_;
  std::set<std::string> names_;
};

using WatchingTest = CoreTest;

TEST_F(WatchingTest, InotifyShowsAChangeEarlyAndTellsTheKernel) {
  settings().revalidate_after = 1h;
  Must(backing().Put("f", "first"));
  Must(Start());
  ForgettingKernel kernel;
  volume().SetKernelCache(&kernel);
  EXPECT_EQ(ServedNames(), Names{"f"});
  EXPECT_EQ(Served("f"), "first");
  // The watch may begin a little after the first use.
  EXPECT_TRUE(Eventually([&] { return backing().Put("f", "second").ok() && kernel.Forgot("f"); }));
  EXPECT_TRUE(Eventually([&] { return Served("f") == "second"; }));
  volume().SetKernelCache(nullptr);
}

// Only revalidation sees these changes, as on a shared file system.
class UnwatchedTest : public CoreTest {
 protected:
  UnwatchedTest() { options().watch_backing = false; }
};

TEST_F(UnwatchedTest, ALinkThatIsMadeAgainShowsItsNewTarget) {
  Must(backing().Symlink("latest", "one"));
  Must(Start());
  EXPECT_EQ(Must(files().ReadLink("latest")), "one");
  LetBeliefsExpire();
  Must(backing().Unlink("latest"));
  Must(backing().Symlink("latest", "two"));
  EXPECT_EQ(Must(files().ReadLink("latest")), "two");
}

TEST_F(UnwatchedTest, AHardLinkToAKnownFileIsThatFile) {
  Must(backing().Put("read", "data"));
  Must(Start());
  EXPECT_EQ(Served("read"), "data");
  Must(files().Put("written", "data"));
  Must(Drain());
  for (const std::string path : {"read", "written"}) {
    Must(backing().Link(path, path + "2"));
    LetBeliefsExpire();
    Must(files().Patch(path + "2", 4, " one"));
    Must(files().Patch(path, 8, " two"));
    EXPECT_EQ(Served(path), "data one two");
    Must(Drain());
    EXPECT_EQ(Landed(path + "2"), "data one two");

    LetBeliefsExpire();
    Must(backing().Unlink(path + "2"));
    EXPECT_EQ(Must(files().Stat(path)).st_nlink, 1);
  }
  EXPECT_EQ(Problems(Kind::kNotice), Names{});
}

TEST_F(UnwatchedTest, LinksOfOneFileFollowTheirDirectory) {
  Must(backing().MakeDir("d"));
  Must(backing().Put("d/f", "data"));
  Must(backing().Link("d/f", "d/g"));
  Must(Start());
  for (const char* path : {"d/f", "d/g"}) EXPECT_EQ(Served(path), "data");
  Must(backing().Move("d", "e"));
  LetBeliefsExpire();
  for (const char* path : {"e/f", "e/g"}) {
    EXPECT_EQ(Must(files().Stat(path)).st_nlink, 2);
    EXPECT_EQ(Served(path), "data");
  }
}

TEST_F(UnwatchedTest, AnOldChangeDoesNotUndoARemovalOrAReplacementAfterAListing) {
  settings().revalidate_after = 600s;
  Must(Start());
  for (const char* path : {"removed", "replaced"}) Must(files().Put(path, "ours"));
  Must(Drain());
  Stop();
  for (const char* path : {"removed", "replaced"}) Must(backing().Patch(path, 4, " and theirs"));
  Must(Start());
  EXPECT_EQ(ServedNames().size(), 2);
  Must(files().Unlink("removed"));
  Must(files().Put("new", "new"));
  Must(files().Move("new", "replaced"));
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), Names{"replaced"});
  EXPECT_EQ(Landed("replaced"), "new");
}

}  // namespace
}  // namespace tierfs::test
