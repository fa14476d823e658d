// What lands, and when.

#include <fmt/core.h>
#include <unistd.h>

#include "fs/core.h"
#include "test/fs/core_fixture.h"

namespace tierfs::test {
namespace {

using LandingTest = CoreTest;

TEST_F(LandingTest, SuccessMeansEveryByteNameModeXattrAndMtime) {
  Must(Start());
  Must(files().MakeDir("d"));
  Must(files().Put("d/f", Noise(Segments(2.5))));
  Must(files().Put("d/\xff\n", ""));
  Must(files().Link("d/f", "second"));
  Must(files().Symlink("d/link", "../nowhere"));
  Must(files().Make("pipe", S_IFIFO | 0640));
  Must(files().SetXattr("d/f", "user.a", std::string("x\0y", 3)));
  Must(files().SetXattr("d", "user.b", ""));
  Must(files().Chmod("d/f", 0444));
  Must(files().Chmod("d", 02555));
  for (const char* path : {"d/f", "d/link", "pipe", "d", ""}) {
    Must(files().SetMtime(path, {1'000'000'000, 123'456'789}));
  }
  const Tree served = Must(ReadTree(files()));
  Must(Drain());
  EXPECT_EQ(Differences(served, Must(ReadTree(backing()))), "");
  EXPECT_EQ(volume().Status().dirty_bytes, 0);
  EXPECT_EQ(volume().Status().pending_files, 0);
}

TEST_F(LandingTest, OverALocalDiskHalfFullTiersLandOnlyALargeFileEarly) {
  options().tiers[kDisk].devices[0].capacity_bytes = Segments(96);
  settings().flush_interval = 1h;
  StartWith(FlushTrigger::kPeriodic);
  if (!volume().core().engine.tree.local()) GTEST_SKIP() << "the test folder is not on a block device";
  Must(files().Put("before", "small"));
  Must(files().Put("large", Noise(Segments(60))));
  Must(files().Put("after", "small"));
  EXPECT_TRUE(Eventually([&] { return volume().Status().backing_written_bytes >= Segments(32); }));
  EXPECT_FALSE(backing().Has("before") || backing().Has("after"));
}

TEST_F(LandingTest, OwnersLand) {
  if (geteuid() != 0) GTEST_SKIP() << "only root may give a file away";
  Must(Start());
  fs::FileSystem& core = volume().file_system();
  Must(core.Make({.uid = 1234, .gid = 5678}, fs::kRootInode, "theirs", S_IFREG | 0644));
  Must(files().Put("given", "data"));
  Must(core.SetAttr(Must(files().InodeAt("given")), {.uid = 1234, .gid = 5678}));
  Must(files().Chmod("given", 06755));
  Must(Drain());
  for (const char* path : {"theirs", "given"}) {
    EXPECT_EQ(Must(backing().Stat(path)).st_uid, 1234) << path;
    EXPECT_EQ(Must(backing().Stat(path)).st_gid, 5678) << path;
  }
  EXPECT_EQ(Must(backing().Stat("given")).st_mode & ALLPERMS, 06755);
}

TEST_F(LandingTest, HolesStayHolesPastFourGibibytes) {
  Must(Start());
  const Handle file = Must(files().Begin("sparse", "head"));
  Must(files().Write(file, 5 * kGiB, "tail"));
  Must(files().Resize(file, 6 * kGiB));
  EXPECT_LE(Must(volume().file_system().Seek(files().FileOf(file), 0, SEEK_HOLE)), kSegment);
  EXPECT_EQ(Must(volume().file_system().Seek(files().FileOf(file), kGiB, SEEK_DATA)), 5 * kGiB);
  Must(files().Close(file));
  Must(Drain());
  const Fd landed = OpenPath(options().backing / "sparse", O_RDONLY);
  EXPECT_EQ(Stat(landed).st_size, 6 * kGiB);
  EXPECT_LT(Stat(landed).st_blocks * 512, kMiB);
  EXPECT_EQ(ReadAt(landed, 0, 4) + ReadAt(landed, 5 * kGiB, 4), "headtail");
}

TEST_F(LandingTest, APunchedHoleLands) {
  Must(backing().Put("f", Noise(Segments(16))));
  Must(Start());
  const Handle file = Must(files().Open("f", O_RDWR, 0));
  Must(files().Allocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, Segments(1), Segments(14)));
  Must(files().Close(file));
  Must(Drain());
  EXPECT_TRUE(
      SameBytes(Landed("f"), Noise(Segments(16)).replace(Segments(1), Segments(14), Segments(14), '\0')));
  EXPECT_LE(Must(backing().Stat("f")).st_blocks * 512, Segments(3));
}

TEST_F(LandingTest, APartialWriteFetchesNothingAndLandsOnlyItsBytes) {
  std::string data = Noise(Segments(3));
  Must(backing().Put("f", data));
  Must(Start());
  Must(files().Patch("f", 20'000, "seven b"));
  EXPECT_EQ(volume().Status().dirty_bytes, 7);
  Must(Drain());
  EXPECT_EQ(volume().Status().backing_read_bytes, 0);
  EXPECT_EQ(volume().Status().backing_written_bytes, 7);
  EXPECT_TRUE(SameBytes(Landed("f"), data.replace(20'000, 7, "seven b")));
}

TEST_F(LandingTest, ShortLivedFilesNeverLand) {
  Must(Start());
  Must(files().MakeDir("scratch"));
  for (int i = 0; i < 100; ++i) {
    Must(files().Put("scratch/tmp", Noise(Segments(1), i)));
    Must(files().Move("scratch/tmp", "kept"));
    Must(files().Unlink("kept"));
  }
  Must(files().RemoveDir("scratch"));
  const Fault names(options().backing, Fault::Calls::kNames, EIO);
  Must(Drain());
  EXPECT_EQ(names.hits(), 0);
  EXPECT_EQ(volume().Status().backing_written_bytes, 0);
  EXPECT_EQ(AllLandedNames(), Names{});
}

TEST_F(LandingTest, NoChangeWaitsForTheBackingDirectory) {
  Must(backing().Put("old", "old"));
  Must(backing().Put("doomed", "doomed"));
  StartWith(FlushTrigger::kWrite);
  {
    const Fault writes(options().backing, Fault::Calls::kWrites, Fault::kNoAnswer);
    const Fault names(options().backing, Fault::Calls::kNames, Fault::kNoAnswer);
    Must(files().Put("f", "first"));
    Must(files().Patch("old", 0, "O"));
    ASSERT_TRUE(Eventually([&] { return writes.hits() > 0; }));
    Must(files().MakeDir("d"));
    Must(files().Patch("f", 5, " and more"));
    Must(files().Move("f", "d/f"));
    Must(files().Move("old", "d/old"));
    Must(files().Link("d/f", "link"));
    Must(files().Chmod("d/old", 0600));
    Must(files().SetXattr("d/old", "user.a", "b"));
    Must(files().Unlink("doomed"));
    EXPECT_EQ(Served("link"), "first and more");
  }
  const Tree served = Must(ReadTree(files()));
  Must(Finish());
  EXPECT_EQ(Differences(served, Must(ReadTree(backing()))), "");
}

TEST_F(LandingTest, ThePeriodicTriggerLandsUnasked) {
  StartWith(FlushTrigger::kPeriodic);
  Must(files().Put("f", "data"));
  EXPECT_TRUE(LandsSoon("f", "data"));
}

TEST_F(LandingTest, ThePeriodicTriggerWaitsForItsInterval) {
  settings().flush_interval = 1h;
  StartWith(FlushTrigger::kPeriodic);
  Must(files().Put("f", "data"));
  LetTheFlusherRun();
  EXPECT_EQ(AllLandedNames(), Names{});
}

TEST_F(LandingTest, TheWriteTriggerLandsAFileThatIsStillOpen) {
  settings().flush_interval = 1h;
  Must(backing().Put("f", "old"));
  StartWith(FlushTrigger::kWrite);
  Must(files().Write(Must(files().Open("f", O_WRONLY, 0)), 3, " and new"));
  EXPECT_TRUE(LandsSoon("f", "old and new"));
}

TEST_F(LandingTest, TheCloseTriggerWaitsForTheClose) {
  settings().flush_interval = 1h;
  Must(backing().Put("f", "old"));
  StartWith(FlushTrigger::kClose);
  const Handle file = Must(files().Open("f", O_WRONLY, 0));
  Must(files().Write(file, 3, " and new"));
  LetTheFlusherRun();
  EXPECT_EQ(Landed("f"), "old");
  Must(files().Close(file));
  EXPECT_TRUE(LandsSoon("f", "old and new"));
}

TEST_F(LandingTest, TheExitTriggerLandsNothingUntilHurried) {
  StartWith(FlushTrigger::kExit);
  Must(files().MakeDir("d"));
  Must(files().Put("d/f", "data", kThenFsync));
  LetTheFlusherRun();
  EXPECT_EQ(AllLandedNames(), Names{});
  volume().Hurry();
  EXPECT_TRUE(LandsSoon("d/f", "data"));
  Must(files().Put("last", "checkpoint"));
  EXPECT_TRUE(LandsSoon("last", "checkpoint"));
}

TEST_F(LandingTest, AFlushOfOnePathLandsItsDirectoriesAndNotItsNeighbours) {
  Must(Start());
  Must(files().MakeDir("d"));
  Must(files().MakeDir("d/e"));
  Must(files().Put("d/e/wanted", "wanted"));
  Must(files().Put("d/later", "later"));
  Must(Drain("d/e/wanted"));
  EXPECT_EQ(Landed("d/e/wanted"), "wanted");
  EXPECT_EQ(LandedNames("d"), Names{"e"});
  EXPECT_EQ(volume().Flush({.paths = {"missing"}}).code(), ENOENT);
}

// With few files in it the directory is searched, and with many the backlog.
TEST_F(LandingTest, AFlushOfADirectoryLandsWhatCameAndWhatWentAndNothingElse) {
  Must(Start());
  for (const int settled : {0, 100}) {
    const std::string in = fmt::format("in{}", settled);
    const std::string out = fmt::format("out{}", settled);
    for (const std::string& name : {in, in + "/deep", in + "/gone", in + "/settled", out})
      Must(files().MakeDir(name));
    for (int n = 0; n < settled; ++n) Must(files().Put(fmt::format("{}/settled/{}", in, n), "x"));
    for (const std::string& name : {in + "/gone/f", in + "/leaves", out + "/comes", out + "/linked"})
      Must(files().Put(name, "old"));
    Must(files().Link(out + "/linked", in + "/deep/linked"));
    Must(Drain());

    Must(files().Unlink(in + "/gone/f"));
    Must(files().RemoveDir(in + "/gone"));
    Must(files().Move(in + "/leaves", out + "/left"));
    Must(files().Move(out + "/comes", in + "/deep/came"));
    Must(files().Patch(out + "/linked", 0, "new"));
    Must(files().Put(out + "/later", "later"));
    Must(Drain(in));
    EXPECT_EQ(LandedNames(in), (Names{"deep", "settled"}));
    EXPECT_EQ(Landed(in + "/deep/came"), "old");
    EXPECT_EQ(Landed(in + "/deep/linked"), "new");
    EXPECT_EQ(LandedNames(out), (Names{"left", "linked"}));
  }
}

TEST_F(LandingTest, FsyncOfADirectoryLandsEveryChangeOfItsNames) {
  settings().fsync = placement::FsyncTarget::kBacking;
  Must(Start());
  for (const char* name : {"a", "a/gone", "a/gone/deep", "a/leaves", "z"}) Must(files().MakeDir(name));
  for (const char* name : {"a/f", "a/gone/deep/x", "a/gone/y", "z/old", "z/shared"})
    Must(files().Put(name, name));
  Must(files().Link("z/shared", "a/shared"));
  Must(Drain());
  const auto expect_landed = [&](const Result<>& change) {
    Must(change);
    Must(volume().file_system().SyncDir(Must(files().InodeAt("a"))));
    Names names = Must(files().List("a"));
    std::ranges::sort(names);
    EXPECT_EQ(LandedNames("a"), names);
  };
  expect_landed(files().Link("z/old", "a/old"));
  Must(files().Put("z/new", "new"));
  expect_landed(files().Link("z/new", "a/new"));
  expect_landed(files().Unlink("a/shared"));
  expect_landed(files().Move("a/f", "z/f"));
  expect_landed(files().Move("a/leaves", "z/left"));
  Must(files().Unlink("a/gone/deep/x"));
  Must(files().RemoveDir("a/gone/deep"));
  Must(files().Move("a/gone/y", "z/y"));
  expect_landed(files().RemoveDir("a/gone"));
}

TEST_F(LandingTest, ManyLinksOfOneFileComeMoveAndGo) {
  Must(Start());
  Must(files().Put("f", "data"));
  for (int n = 0; n < 40; ++n) Must(files().Link("f", fmt::format("{}", n)));
  Must(Drain());
  Names names{"f"};
  for (int n = 0; n < 40; ++n) {
    const std::string name = fmt::format("{}", n);
    if (n % 4 == 0) Must(files().Unlink(name));
    if (n % 4 == 1) Must(files().Move(name, names.emplace_back(name + "b")));
    if (n % 4 >= 2) names.push_back(name);
  }
  Must(Drain());
  std::ranges::sort(names);
  EXPECT_EQ(LandedNames(""), names);
  EXPECT_EQ(backing().Stat("1b")->st_nlink, names.size());
}

TEST_F(LandingTest, FsyncUsesANonVolatileTier) {
  Must(Start());
  Must(files().Put("f", Noise(Segments(2)), kThenFsync));
  EXPECT_EQ(volume().Status().backing_written_bytes, 0);
  EXPECT_GE(volume().Status().tiers[kDisk].used_bytes, Segments(2));
}

TEST_F(LandingTest, FsyncLandsWhenThereIsNoSuchTier) {
  options().tiers.pop_back();
  Must(Start());
  Must(files().MakeDir("d"));
  Must(files().Fsync(Must(files().Begin("d/f", "data"))));
  EXPECT_EQ(Landed("d/f"), "data");
}

TEST_F(LandingTest, FsyncLandsWhenAskedTo) {
  settings().fsync = placement::FsyncTarget::kBacking;
  Must(backing().Put("f", "old"));
  Must(Start());
  Must(files().Fsync(Must(files().Begin("f", "new"))));
  EXPECT_EQ(Landed("f"), "new");
}

TEST_F(LandingTest, CloseRefusesWhileAnythingWaitsAndThenLeavesNothing) {
  Must(Start());
  Must(files().Put("f", "data", kThenFsync));
  EXPECT_EQ(volume().Close().code(), EBUSY);
  EXPECT_EQ(Served("f"), "data");
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), Names{"f"});
  EXPECT_EQ(ListNames(ram_dir()), Names{});
  EXPECT_EQ(ListNames(disk_dir()), Names{});
  EXPECT_EQ(fs::Volume::StoredOptions(options().state).code(), ENOENT);
}

TEST_F(LandingTest, AnInodeNumberOutlastsLandingRenamingAndEviction) {
  Must(Start());
  Must(files().Put("f", "data"));
  const ino_t number = Must(files().Stat("f")).st_ino;
  Must(Drain());
  Must(files().Move("f", "g"));
  for (int i = 0; i < 50; ++i) Must(files().Put("other" + std::to_string(i), "data"));
  Must(files().Put("g", "rewritten"));
  Must(Drain());
  LetBeliefsExpire();
  EXPECT_EQ(Must(files().Stat("g")).st_ino, number);
}

TEST_F(LandingTest, ARemovedFileStaysReadableWhileOpenAndThenLeavesNothing) {
  const std::string data = Noise(Segments(20));  // More than the tiers hold.
  Must(backing().Put("f", data));
  Must(Start());
  const Handle file = Must(files().Open("f", O_RDWR, 0));
  Must(files().Unlink("f"));
  Must(Drain());
  EXPECT_EQ(LandedNames(), Names{});
  Must(files().Write(file, data.size(), data));
  EXPECT_TRUE(SameBytes(Must(files().Read(file, 0, kMiB)), data + data));
  Must(files().Close(file));
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), Names{});
}

// Each test swaps something for a link to a directory outside, after tierfs has seen the real thing.
class SymlinkEscapeTest : public CoreTest {
 protected:
  SymlinkEscapeTest() {
    Must(outside_.Put("f", "not ours"));
    Must(backing().MakeDir("d"));
    Must(backing().Put("d/f", "ours"));
    before_ = Must(ReadTree(outside_));
    Must(Start());
  }

  void SwapForLink(const std::string& path, const Path& target) {
    Must(backing().Move(path, "moved"));
    Must(backing().Symlink(path, target));
  }

  void ExpectOutsideUntouched() {
    TryFlush();
    EXPECT_EQ(Differences(before_, Must(ReadTree(outside_))), "");
  }

  SyscallDriver outside_{spare_dir()};
  Tree before_;
};

TEST_F(SymlinkEscapeTest, ADirectoryIsNotFollowed) {
  Must(files().Put("d/new", "new"));
  Must(files().MakeDir("d/sub"));
  Must(files().Unlink("d/f"));
  Must(files().Chmod("d", 0777));
  SwapForLink("d", spare_dir());
  ExpectOutsideUntouched();
}

TEST_F(SymlinkEscapeTest, AFileIsNotFollowed) {
  Must(files().Patch("d/f", 0, "O"));
  Must(files().Chmod("d/f", 0777));
  Must(files().SetXattr("d/f", "user.a", "b"));
  SwapForLink("d/f", spare_dir() / "f");
  ExpectOutsideUntouched();
}

TEST_F(SymlinkEscapeTest, ALinkAtANewNameIsNotFollowed) {
  Must(files().Put("new", "new"));
  Must(files().MakeDir("dir"));
  Must(files().Put("dir/f", "new"));
  Must(backing().Symlink("new", spare_dir() / "f"));
  Must(backing().Symlink("dir", spare_dir()));
  ExpectOutsideUntouched();
}

TEST_F(CoreTest, AnEmptiedFileLandsUnderALinkThatWasNeverLookedUp) {
  Must(backing().Put("f", "old"));
  Must(backing().Link("f", "unseen"));
  Must(Start());
  Must(files().Put("f", "new"));
  Must(files().Unlink("f"));
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), Names{"unseen"});
  EXPECT_EQ(Landed("unseen"), "new");
}

TEST_F(CoreTest, TwoRewritesLandThoughTheySwapNames) {
  for (const char* name : {"a", "b"}) Must(backing().Put(name, "old"));
  Must(Start());
  Must(files().Put("a", "first"));
  Must(files().Put("b", "second"));
  Must(files().Rename("a", "b", RENAME_EXCHANGE));
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), (Names{"a", "b"}));
  EXPECT_EQ(Landed("a"), "second");
  EXPECT_EQ(Landed("b"), "first");
}

TEST_F(CoreTest, ADirectoryMovesIntoOneThatHasLeftItThroughARemovedOne) {
  for (const char* path : {"top", "top/gone", "top/gone/inner"}) Must(backing().MakeDir(path));
  settings().landing_threads = 1;
  Must(Start());
  Must(files().Move("top/gone/inner", "inner"));
  Must(files().Move("top", "inner/top"));
  Must(files().RemoveDir("inner/top/gone"));
  Must(Kill());
  Must(Start());
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), Names{"inner"});
  EXPECT_EQ(AllLandedNames("inner/top"), Names{});
}

TEST_F(CoreTest, UnderSyncAnOpenRewriteThatWasOnlyResizedHoldsUpNoOtherFile) {
  Must(backing().Put("f", "old"));
  settings().mode = placement::Mode::kSync;
  Must(Start());
  const Handle rewrite = Must(files().Begin("f", ""));
  Must(files().Allocate(rewrite, 0, 0, 10));
  Must(files().Move("f", "g"));
  Must(files().Put("f", "new"));
  EXPECT_EQ(Landed("f"), "new");
}

TEST_F(CoreTest, AFileTakesTheNameOfARemovedOneThatIsOpenAndWaitsForIt) {
  Must(backing().Put("f", "old"));
  Must(Start());
  const Handle removed = Must(files().Open("f", O_RDONLY, 0));
  Must(files().Put("new", "new"));
  Fault refused = RefuseWrites("");
  Must(files().Unlink("f"));
  EXPECT_FALSE(TryFlush());
  Must(files().Move("new", "f"));
  refused.End();
  Must(Drain("f"));
  EXPECT_EQ(Landed("f"), "new");
  EXPECT_EQ(Must(files().Read(removed, 0, 3)), "old");
}

}  // namespace
}  // namespace tierfs::test
