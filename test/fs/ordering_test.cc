// The three rules that the backing directory keeps at every moment, which are all that is left when the
// node is gone.

#include <optional>
#include <thread>

#include "test/fs/core_fixture.h"

namespace tierfs::test {
namespace {

using WholeFilesTest = CoreTest;

TEST_F(WholeFilesTest, ANewFileHasAHiddenNameUntilItIsClosed) {
  StartWith(FlushTrigger::kWrite);
  const std::string data = Noise(Segments(20));  // More than the tiers hold.
  const Handle file = Must(files().Begin("f", data));
  LetTheFlusherRun();
  EXPECT_EQ(LandedNames(), Names{});
  EXPECT_EQ(AllLandedNames().size(), 1);
  EXPECT_EQ(ServedNames(), Names{"f"});
  Must(files().Close(file));
  ASSERT_TRUE(Eventually([&] { return backing().Has("f"); }));
  EXPECT_TRUE(SameBytes(Landed("f"), data));
}

TEST_F(WholeFilesTest, ANewFileIsSyncedBeforeItTakesItsName) {
  Must(Start());
  Must(files().Put("f", "data"));
  const Fault syncs(options().backing, Fault::Calls::kSyncs, EIO);
  EXPECT_FALSE(TryFlush());
  EXPECT_EQ(LandedNames(), Names{});
}

TEST_F(WholeFilesTest, ALogTakesItsNameAndGrowsInPlace) {
  settings().publish_open_after = 50ms;
  StartWith(FlushTrigger::kPeriodic);
  const Handle log = Must(files().Begin("log", "one\n"));
  ASSERT_TRUE(LandsSoon("log", "one\n"));
  const Fd follower = OpenPath(options().backing / "log", O_RDONLY);
  Must(files().Write(log, 4, "two\n"));
  EXPECT_TRUE(Eventually([&] { return ReadAt(follower, 0, 100) == "one\ntwo\n"; }));
}

TEST_F(WholeFilesTest, ARewrittenFileReplacesTheOldOneOnlyWhenClosed) {
  settings().publish_open_after = 200ms;
  Must(backing().Put("restart.chk", "old"));
  Must(backing().Chmod("restart.chk", 0640));
  Must(backing().SetXattr("restart.chk", "user.kept", "yes"));
  StartWith(FlushTrigger::kWrite);
  const std::string data = Noise(Segments(20));
  // The header comes last, so this is no log.
  const Handle file = Must(files().Begin("restart.chk", ""));
  Must(files().Write(file, 1, data.substr(1)));
  Must(files().Write(file, 0, data.substr(0, 1)));
  LetTheFlusherRun();
  EXPECT_EQ(Landed("restart.chk"), "old");
  Must(files().Close(file));
  ASSERT_TRUE(LandsSoon("restart.chk", data));
  EXPECT_EQ(Must(backing().Stat("restart.chk")).st_mode & ALLPERMS, 0640);
  EXPECT_EQ(Must(backing().ReadXattrs("restart.chk")), (XattrMap{{"user.kept", "yes"}}));
}

TEST_F(WholeFilesTest, TruncatingToNothingIsARewriteToo) {
  Must(backing().Put("f", "old"));
  StartWith(FlushTrigger::kWrite);
  const Handle file = Must(files().Open("f", O_WRONLY, 0));
  Must(files().Resize(file, 0));
  Must(files().Write(file, 0, "newer"));
  LetTheFlusherRun();
  EXPECT_EQ(Landed("f"), "old");
  Must(files().Fsync(file));
  EXPECT_TRUE(LandsSoon("f", "newer"));
}

TEST_F(WholeFilesTest, AReadersCloseDoesNotFinishARewrite) {
  Must(backing().Put("f", "old"));
  StartWith(FlushTrigger::kWrite);
  Must(files().Begin("f", "half"));
  EXPECT_EQ(Served("f"), "half");
  LetTheFlusherRun();
  EXPECT_EQ(Landed("f"), "old");
}

TEST_F(WholeFilesTest, AFlushPublishesAnOpenRewriteOnlyByName) {
  Must(backing().Put("f", "old"));
  Must(Start());
  Must(files().Begin("f", "half"));
  std::vector<fs::Problem> open;
  EXPECT_FALSE(Must(volume().Flush({}, {}, &open)).landed);
  ASSERT_EQ(open.size(), 1);
  EXPECT_EQ(open[0].kind, Kind::kOpen);
  EXPECT_EQ(open[0].path, "f");
  EXPECT_EQ(Landed("f"), "old");
  Must(Drain("f"));
  EXPECT_EQ(Landed("f"), "half");
}

TEST_F(WholeFilesTest, OtherChangesAreMadeInPlace) {
  Must(backing().Put("patched", "old"));
  Must(backing().Put("empty", ""));
  Must(backing().Put("linked", "old"));
  Must(backing().Link("linked", "unseen"));
  const auto inodes = [&] {
    std::vector<ino_t> numbers;
    for (const std::string& name : LandedNames()) numbers.push_back(Must(backing().Stat(name)).st_ino);
    return numbers;
  };
  const std::vector<ino_t> before = inodes();
  Must(Start());
  Must(files().Patch("patched", 3, "er"));
  Must(files().Put("empty", "filled"));
  Must(files().Put("linked", "new"));
  Must(Drain());
  EXPECT_EQ(inodes(), before);
  EXPECT_EQ(Landed("patched") + " " + Landed("empty") + " " + Landed("unseen"), "older filled new");
}

// Files below "bad" cannot land until the fault ends.
class OrderingTest : public CoreTest {
 protected:
  OrderingTest() {
    Must(backing().MakeDir("bad"));
    Must(backing().Put("bad/file", "old"));
    Must(backing().Put("step0", "zero"));
    fault_.emplace(options().backing / "bad", Fault::Calls::kWrites, EDQUOT);
  }

  void LetTheFlusherFail() {
    EXPECT_TRUE(Eventually([&] { return fault_ && fault_->hits() > 0; }));
    LetTheFlusherRun();
  }

  std::optional<Fault> fault_;
};

TEST_F(OrderingTest, ARenameWaitsForTheDataOfItsFile) {
  StartWith(FlushTrigger::kPeriodic);
  Must(files().Patch("bad/file", 0, "new"));
  Must(files().Move("bad/file", "bad/done"));
  LetTheFlusherFail();
  EXPECT_EQ(LandedNames("bad"), Names{"file"});
  fault_.reset();
  ASSERT_TRUE(Eventually([&] { return backing().Has("bad/done"); }));
  EXPECT_EQ(Landed("bad/done"), "new");
}

TEST_F(OrderingTest, ARenameOverAFileLeavesItUntilTheNewOneIsWhole) {
  StartWith(FlushTrigger::kPeriodic);
  Must(files().Put("bad/tmp", "new"));
  Must(files().Move("bad/tmp", "bad/file"));
  LetTheFlusherFail();
  EXPECT_EQ(Landed("bad/file"), "old");
  fault_.reset();
  EXPECT_TRUE(LandsSoon("bad/file", "new"));
}

TEST_F(OrderingTest, ARenameOfADirectoryWaitsForFilesClosedBeforeIt) {
  StartWith(FlushTrigger::kPeriodic);
  Must(files().Put("bad/part", "part"));
  Must(files().Move("bad", "done"));
  LetTheFlusherFail();
  EXPECT_FALSE(backing().Has("done"));
  fault_.reset();
  ASSERT_TRUE(Eventually([&] { return backing().Has("done"); }));
  EXPECT_EQ(Landed("done/part"), "part");
}

TEST_F(OrderingTest, ARemovalWaitsForFilesClosedBeforeIt) {
  StartWith(FlushTrigger::kPeriodic);
  Must(files().Put("bad/step1", "one"));
  Must(files().Unlink("step0"));
  LetTheFlusherFail();
  EXPECT_EQ(Landed("step0"), "zero");
  EXPECT_FALSE(files().Has("step0"));
  fault_.reset();
  ASSERT_TRUE(GoesSoon("step0"));
  EXPECT_EQ(Landed("bad/step1"), "one");
}

TEST_F(OrderingTest, ARemovalWaitsForFilesFsyncedBeforeIt) {
  StartWith(FlushTrigger::kPeriodic);
  Must(files().Fsync(Must(files().Begin("bad/step1", "one"))));
  Must(files().Unlink("step0"));
  LetTheFlusherFail();
  EXPECT_EQ(Landed("step0"), "zero");
}

TEST_F(OrderingTest, ACloseCountsBeforeItsRelease) {
  StartWith(FlushTrigger::kPeriodic);
  Must(volume().file_system().Flush(files().FileOf(Must(files().Begin("bad/step1", "one")))));
  Must(files().Unlink("step0"));
  LetTheFlusherFail();
  EXPECT_EQ(Landed("step0"), "zero");
}

TEST_F(OrderingTest, AReplacementByRenameWaitsAsARemovalDoes) {
  StartWith(FlushTrigger::kPeriodic);
  Must(files().Put("bad/step1", "one"));
  Must(files().Put("pointer", "see step1"));
  Must(files().Move("pointer", "step0"));
  LetTheFlusherFail();
  EXPECT_EQ(Landed("step0"), "zero");
  fault_.reset();
  EXPECT_TRUE(LandsSoon("step0", "see step1"));
}

TEST_F(OrderingTest, AReplacementByRewritingWaitsAsARemovalDoes) {
  StartWith(FlushTrigger::kPeriodic);
  Must(files().Put("bad/step1", "one"));
  Must(files().Put("step0", "see step1"));
  LetTheFlusherFail();
  EXPECT_EQ(Landed("step0"), "zero");
  fault_.reset();
  EXPECT_TRUE(LandsSoon("step0", "see step1"));
}

TEST_F(OrderingTest, ARemovalDoesNotWaitForOpenOrLaterFiles) {
  StartWith(FlushTrigger::kPeriodic);
  Must(files().Begin("bad/open", "open"));
  Must(files().Unlink("step0"));
  Must(files().Put("bad/later", "later"));
  EXPECT_TRUE(GoesSoon("step0"));
}

TEST_F(OrderingTest, TheWaitPassesOnWhenTheAwaitedFileIsRemoved) {
  StartWith(FlushTrigger::kPeriodic);
  Must(files().Put("bad/step1", "one"));
  Must(files().Unlink("step0"));
  Must(files().Put("bad/step2", "two"));
  Must(files().Unlink("bad/step1"));
  LetTheFlusherFail();
  EXPECT_EQ(Landed("step0"), "zero");
  fault_.reset();
  ASSERT_TRUE(GoesSoon("step0"));
  EXPECT_EQ(Landed("bad/step2"), "two");
  Must(Finish());
  EXPECT_EQ(AllLandedNames("bad"), (Names{"file", "step2"}));
}

TEST_F(OrderingTest, TheWaitOutlastsARestart) {
  Must(Start());
  Must(files().Put("bad/step1", "one"));
  Must(files().Unlink("step0"));
  Must(files().Put("bad/step2", "two"));
  Must(files().Unlink("bad/step1"));
  Must(Kill());
  StartWith(FlushTrigger::kPeriodic);
  LetTheFlusherFail();
  EXPECT_EQ(Landed("step0"), "zero");
}

// A job that writes checkpoint N+1 and removes checkpoint N.
class CheckpointTest : public CoreTest {
 protected:
  CheckpointTest() { Must(backing().Put("0", Contents(0))); }

  static std::string Contents(int step) { return Noise(Segments(1.5), step); }

  void Step() {
    ++step_;
    Must(files().Put(std::to_string(step_), Contents(step_)));
    Must(files().Unlink(std::to_string(step_ - 1)));
  }

  // Looks at the backing directory, and returns the newest checkpoint there. -1 if it changed meanwhile.
  int NewestLanded() {
    int newest = -1;
    const Names names = LandedNames();
    for (const std::string& name : names) {
      const Result<std::string> data = backing().Get(name);
      if (!data.ok()) return -1;
      EXPECT_TRUE(SameBytes(*data, Contents(std::stoi(name)))) << "checkpoint " << name;
      newest = std::max(newest, std::stoi(name));
    }
    EXPECT_FALSE(names.empty()) << "no checkpoint";
    return newest;
  }

  int step_ = 0;
};

TEST_F(CheckpointTest, ThereIsAlwaysAWholeOne) {
  settings().pass_on_for = 20ms;
  StartWith(FlushTrigger::kClose);
  for (int i = 0; i < 300; ++i) {
    Step();
    NewestLanded();
    if (i % 8 == 0) std::this_thread::sleep_for(2ms);
  }
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), Names{"300"});
}

TEST_F(CheckpointTest, TheLandedOneAdvancesThoughEachIsRemovedBeforeItsTurn) {
  settings().flush_interval = 300ms;
  settings().pass_on_for = 100ms;
  options().tiers.back().devices[0].capacity_bytes = 256 * kMiB;  // Full tiers must not be what lands them.
  StartWith(FlushTrigger::kPeriodic);
  for (int round = 0; round < 2; ++round) {
    const int before = step_;
    EXPECT_TRUE(Eventually([&] {
      Step();
      return NewestLanded() > before;
    }));
  }
}

// How a job puts one state in the place of the last.
class FirstCheckpointTest : public CoreTest, public testing::WithParamInterface<std::string> {
 protected:
  Result<> Save(int step) {
    const std::string name = std::to_string(step);
    const std::string last = std::to_string(step - 1);
    if (GetParam() == "Rewritten") return files().Put("state", name);
    if (GetParam() == "Directories") {
      TRY(files().MakeDir(name));
      for (const char* part : {"/a", "/b"}) TRY(files().Put(name + part, name));
      if (step == 1) return {};
      for (const char* part : {"/a", "/b"}) TRY(files().Unlink(last + part));
      return files().RemoveDir(last);
    }
    TRY(files().Put(name, name));
    if (GetParam() == "Renamed") return files().Move(name, "state");
    return step == 1 ? Result<>() : files().Unlink(last);
  }
  [[nodiscard]] bool IsWhole(const std::string& name) {
    return GetParam() == "Directories" ? Landed(name + "/a") == name && Landed(name + "/b") == name
                                       : backing().Get(name).ok();
  }
};

TEST_P(FirstCheckpointTest, LandsInAnEmptyDirectoryThoughEachGoesBeforeItsTurn) {
  settings().flush_interval = 1s;
  settings().pass_on_for = 100ms;
  options().tiers.back().devices[0].capacity_bytes = 256 * kMiB;
  StartWith(FlushTrigger::kPeriodic);
  int step = 0;
  EXPECT_TRUE(Eventually([&] {
    Must(Save(++step));
    return std::ranges::any_of(LandedNames(), [&](const std::string& name) { return IsWhole(name); });
  }));
  const Tree served = Must(ReadTree(files()));
  Must(Finish());
  EXPECT_EQ(Differences(served, Must(ReadTree(backing()))), "");
}

INSTANTIATE_TEST_SUITE_P(Jobs, FirstCheckpointTest,
                         testing::Values("Files", "Directories", "Renamed", "Rewritten"),
                         [](const auto& job) { return job.param; });

TEST_F(CheckpointTest, RemovalsKeepUpBesideAFileThatIsRewrittenFasterThanItLands) {
  settings().pass_on_for = 500ms;
  options().tiers.back().devices[0].capacity_bytes = 256 * kMiB;
  Must(backing().MakeDir("slow"));
  const Fault late(options().backing / "slow", Fault::Calls::kWrites, Fault::kLate);
  StartWith(FlushTrigger::kPeriodic);
  for (int round = 0; round < 3; ++round) {
    Step();
    ASSERT_TRUE(LandsSoon(std::to_string(step_), Contents(step_)));
    const std::string landed = std::to_string(step_);
    EXPECT_TRUE(Eventually([&] {
      Must(files().Put("slow/state", Noise(Segments(32))));
      Step();
      return !backing().Has(landed);
    }));
  }
}

TEST_F(CheckpointTest, UnderTheExitTriggerTheWaitPassesOnForEver) {
  settings().pass_on_for = 1ms;
  StartWith(FlushTrigger::kExit);
  for (int i = 0; i < 20; ++i) {
    Step();
    std::this_thread::sleep_for(5ms);
  }
  EXPECT_EQ(AllLandedNames(), Names{"0"});
  Must(Drain());
  EXPECT_EQ(volume().Status().backing_written_bytes, Contents(20).size());
  EXPECT_EQ(AllLandedNames(), Names{"20"});
}

}  // namespace
}  // namespace tierfs::test
