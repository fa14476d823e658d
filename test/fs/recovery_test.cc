// After the daemon's death, and after a reboot. test/crash tries every moment; these name the outcomes.

#include "fs/core.h"
#include "test/fs/core_fixture.h"

namespace tierfs::test {
namespace {

using KilledTest = CoreTest;

TEST_F(KilledTest, ClosedAndFsyncedFilesAreWhole) {
  Must(backing().Put("patched", "old"));
  Must(Start());
  Must(files().MakeDir("d"));
  Must(files().Put("d/closed", Noise(Segments(2.5), 1)));
  Must(files().Fsync(Must(files().Begin("synced", Noise(Segments(1.5), 2)))));
  Must(files().Patch("patched", 3, "er"));
  const Tree before = Must(ReadTree(files()));
  for (int death = 0; death < 2; ++death) {
    Must(Kill());
    Must(Start());
    EXPECT_EQ(Differences(before, Must(ReadTree(files()))), "");
    EXPECT_EQ(Describe(volume().Status().problems), "");
  }
  Must(Finish());
  EXPECT_EQ(Differences(before, Must(ReadTree(backing()))), "");
}

TEST_F(KilledTest, ACloseCountsBeforeItsRelease) {
  Must(Start());
  Must(volume().file_system().Flush(files().FileOf(Must(files().Begin("f", "data")))));
  Must(Kill());
  Must(Start());
  EXPECT_EQ(Served("f"), "data");
}

TEST_F(KilledTest, ChangesOfNamesAndAttributesAreKept) {
  Must(backing().Put("doomed", "doomed"));
  Must(Start());
  Must(files().Put("tmp", "data"));
  Must(files().Move("tmp", "f"));
  Must(files().Chmod("f", 0400));
  Must(files().Unlink("doomed"));
  const Tree before = Must(ReadTree(files()));
  Must(Kill());
  Must(Start());
  Must(Finish());
  EXPECT_EQ(Differences(before, Must(ReadTree(backing()))), "");
}

TEST_F(KilledTest, WritingToAClosedFileAgainDoesNotMakeItLookDamaged) {
  Must(Start());
  const std::string data = Noise(Segments(1.5));
  Must(files().Put("f", data));
  const Handle file = Must(files().Open("f", O_WRONLY, 0));
  Must(files().Write(file, 0, "x"));
  Must(files().Write(file, data.size(), "more"));
  Must(Kill());
  Must(Start());
  EXPECT_TRUE(SameBytes(Served("f").substr(1, data.size() - 1), data.substr(1)));
  EXPECT_EQ(Problems(Kind::kLost), Names{});
}

TEST_F(KilledTest, AnUnfinishedFileIsKeptAsideAndTheOldOneStays) {
  Must(backing().Put("rewritten", "old"));
  Must(Start());
  const std::string data = Noise(Segments(20));  // More than the tiers hold, so some of it is recorded.
  Must(files().Begin("rewritten", data));
  Must(files().Begin("new", data));
  Must(files().Begin("empty", ""));
  Stop();
  Must(Start());
  EXPECT_EQ(Served("rewritten"), "old");
  Must(Drain());
  EXPECT_EQ(AllLandedNames(), (Names{"new.tierfs-unfinished", "rewritten", "rewritten.tierfs-unfinished"}));
  EXPECT_EQ(Landed("rewritten"), "old");
  for (const char* name : {"new.tierfs-unfinished", "rewritten.tierfs-unfinished"}) {
    EXPECT_TRUE(data.starts_with(Landed(name))) << name;
    EXPECT_TRUE(Reports(Kind::kNotice, name)) << name;
  }
}

TEST_F(KilledTest, AnUnfinishedRewriteLeavesAClosedFileThatHadNotLanded) {
  Must(Start());
  Must(files().Put("restart.chk", Noise(Segments(1.5), 1)));
  Must(files().Begin("restart.chk", Noise(Segments(1), 2)));
  Must(Kill());
  Must(Start());
  Must(Finish());
  EXPECT_TRUE(SameBytes(Landed("restart.chk"), Noise(Segments(1.5), 1)));
}

// As when a writer starts another program, or a shell writes with `>&3`.
TEST_F(KilledTest, TheCloseOfACopyOfItsDescriptorDoesNotFinishAFile) {
  for (const char* name : {"idle", "busy"}) Must(backing().Put(name, "old"));
  Must(Start());
  const auto close_a_copy = [&](Handle file) { Must(volume().file_system().Flush(files().FileOf(file))); };
  close_a_copy(Must(files().Begin("idle", "half")));
  const metad::FileId idle = Must(files().InodeAt("idle"));
  ASSERT_TRUE(Eventually([&] {
    return metad::Txn(volume().core().engine.names).Find(idle)->progress() == metad::Progress::kWriting;
  }));
  const Handle busy = Must(files().Begin("busy", "ha"));
  close_a_copy(busy);
  Must(files().Write(busy, 2, "lf"));
  close_a_copy(busy);
  Must(Kill());
  Must(Start());
  Must(Finish());
  for (const std::string name : {"idle", "busy"}) {
    EXPECT_EQ(Landed(name), "old");
    EXPECT_EQ(Landed(name + ".tierfs-unfinished"), "half");
  }
}

TEST_F(KilledTest, ARemovalIsNotUndoneByAnUnfinishedFileInItsPlace) {
  Must(backing().Put("journal", "stale"));
  Must(backing().MakeDir("was-a-directory"));
  Must(Start());
  Must(files().Unlink("journal"));
  Must(files().RemoveDir("was-a-directory"));
  Must(files().Begin("journal", ""));
  Must(files().Begin("was-a-directory", ""));
  Must(files().Put("committed", ""));
  Must(Kill());
  Must(Start());
  EXPECT_EQ(ServedNames(), (Names{"committed", "journal.tierfs-previous"}));
  EXPECT_TRUE(Reports(Kind::kNotice, "journal.tierfs-previous"));
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), (Names{"committed", "journal.tierfs-previous"}));
  EXPECT_EQ(Landed("journal.tierfs-previous"), "stale");
}

TEST_F(KilledTest, AnUnfinishedFileThatWasRenamedOntoAnotherLeavesIt) {
  Must(backing().Put("state", "whole"));
  Must(Start());
  Must(files().Begin("tmp", ""));
  Must(files().Move("tmp", "state"));
  Must(Kill());
  Must(Start());
  EXPECT_EQ(Served("state"), "whole");
}

TEST_F(KilledTest, ARewriteThatWasRenamedLeavesTheOldContentsAside) {
  Must(backing().Put("landed", "old 1"));
  Must(backing().Put("reused", "old 2"));
  Must(backing().MakeDir("d"));
  Must(backing().Put("d/deep", "old 3"));
  Must(Start());
  Must(files().Put("buffered", "old 4"));
  for (const char* name : {"landed", "reused", "d/deep", "buffered"}) {
    Must(files().Begin(name, ""));
    Must(files().Move(name, Path(name).filename().string() + "-moved"));
  }
  Must(files().RemoveDir("d"));
  Must(files().Put("reused", "another"));
  Must(Kill());
  Must(Start());
  const Names kept{"landed.tierfs-previous", "reused.tierfs-previous", "deep.tierfs-previous",
                   "buffered.tierfs-previous"};
  for (const std::string& name : kept) EXPECT_TRUE(Reports(Kind::kNotice, name)) << name;
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), (Names{kept[3], kept[2], kept[0], "reused", kept[1]}));
  for (size_t i = 0; i < kept.size(); ++i) EXPECT_EQ(Landed(kept[i]), "old " + std::to_string(i + 1));
  EXPECT_EQ(Landed("reused"), "another");
}

TEST_F(KilledTest, ARewriteThatWasRenamedAfterItBeganToLandLeavesBothOldFiles) {
  Must(backing().Put("j", "old j"));
  Must(backing().Put("k", "old k"));
  StartWith(FlushTrigger::kPeriodic);
  Must(files().Begin("j", "half"));
  ASSERT_TRUE(Eventually([&] { return AllLandedNames().size() == 3; }));
  Must(files().Move("j", "k"));
  LetTheFlusherRun();
  Stop();
  Must(Start());
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), (Names{"j.tierfs-previous", "k", "k.tierfs-unfinished"}));
  EXPECT_EQ(Landed("j.tierfs-previous"), "old j");
  EXPECT_EQ(Landed("k"), "old k");
}

TEST_F(KilledTest, ARewriteThatWasClosedAndRenamedSupersedesTheOldContents) {
  Must(backing().Put("j", "old"));
  Must(Start());
  {
    const Fault refusal = RefuseWrites("");
    Must(files().Put("j", "whole"));
    // A try at landing parts it from the old contents.
    EXPECT_FALSE(TryFlush());
    Must(files().Move("j", "k"));
    Must(files().Begin("k", ""));
    Stop();
  }
  Must(Start());
  EXPECT_EQ(Describe(volume().Status().problems), "");
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), Names{"k"});
  EXPECT_EQ(Landed("k"), "whole");
}

TEST_F(KilledTest, OnlyAFileThatUnfinishedContentsReplacedIsKeptAside) {
  Must(backing().Put("early", "replaced by whole contents"));
  Must(backing().Put("late", "replaced by unfinished ones"));
  Must(Start());
  Must(files().Put("tmp", "whole"));
  Must(files().Move("tmp", "early"));
  Must(files().Move("early", "k"));
  Must(files().Begin("k", ""));
  Must(files().Move("k", "late"));
  Must(files().Move("late", "last"));
  Must(Kill());
  Must(Start());
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), (Names{"k.tierfs-previous", "late.tierfs-previous"}));
  EXPECT_EQ(Landed("k.tierfs-previous"), "whole");
  EXPECT_EQ(Landed("late.tierfs-previous"), "replaced by unfinished ones");
}

// Versions that are to land although later ones follow them are not what an fsync has left.
TEST_F(KilledTest, ContentsFromBeforeTheLastFsyncNeverComeBack) {
  settings().flush_interval = 600s;
  settings().pass_on_for = 0s;
  StartWith(FlushTrigger::kPeriodic);
  for (int version = 1; version <= 6; ++version)
    Must(files().Put("journal", std::to_string(version), kThenFsync));
  Must(files().Begin("journal", ""));
  Must(Kill());
  Must(Start());
  EXPECT_TRUE(!files().Has("journal") || Served("journal") == "6") << Served("journal");
  EXPECT_EQ(ServedNames().size(), 1);
}

TEST_F(KilledTest, AFileThatStaysOpenKeepsItsEarlierWrites) {
  Must(Start());
  Must(files().Begin("trajectory", "frames"));
  EXPECT_TRUE(Eventually([&] {
    const Result<fs::CheckReport> report = fs::Volume::Check(options().state, options().boot_id);
    return report.ok() && report->dirty_bytes == 6;
  }));
  Must(Kill());
  Must(Start());
  EXPECT_EQ(Served("trajectory.tierfs-unfinished"), "frames");
}

TEST_F(KilledTest, ARemovedFileThatWasOpenLeavesNothing) {
  Must(Start());
  const Handle file = Must(files().Begin("f", ""));
  Must(files().Unlink("f"));
  Must(files().Write(file, 0, Noise(Segments(20))));
  Stop();
  Must(Start());
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), Names{});
}

TEST_F(KilledTest, WhatWasPendingLandsInTheBackground) {
  Must(Start());
  Must(files().Put("f", "data"));
  Must(Kill());
  StartWith(FlushTrigger::kPeriodic);
  EXPECT_TRUE(LandsSoon("f", "data"));
}

TEST_F(KilledTest, StateMadeWithOtherTiersIsDrainedFirst) {
  Must(Start());
  Must(files().Put("f", Noise(Segments(6))));
  Must(Kill());
  EXPECT_EQ(Must(fs::Volume::StoredOptions(options().state)).tiers.at(kDisk).devices.at(0).dir, disk_dir());
  EXPECT_EQ(Must(fs::Volume::StoredOptions(options().state)).backing, options().backing);
  options().tiers = {{"other", {{spare_dir(), Segments(2)}}}};
  Must(Start());
  EXPECT_TRUE(SameBytes(Landed("f"), Noise(Segments(6))));
  EXPECT_EQ(ListNames(ram_dir()), Names{});
}

class RebootTest : public CoreTest {
 protected:
  // What spills to the disk tier may outlast a reboot.
  RebootTest() { options().tiers[kRam].devices[0].capacity_bytes = Segments(32); }
};

TEST_F(RebootTest, FsyncedFilesAreWholeAndTheRestIsListedAsLost) {
  Must(Start());
  Must(files().Put("unsynced", Noise(Segments(1), 1)));
  Must(files().Put("synced", Noise(Segments(2.5), 2), kThenFsync));
  Must(Reboot());
  Must(Start());
  EXPECT_TRUE(SameBytes(Served("synced"), Noise(Segments(2.5), 2)));
  EXPECT_EQ(files().Get("unsynced").code(), EIO);
  EXPECT_EQ(Problems(Kind::kLost), Names{"unsynced"});
  EXPECT_FALSE(TryFlush());
  EXPECT_EQ(LandedNames(), Names{"synced"});
  EXPECT_EQ(volume().Close().code(), EBUSY);
}

TEST_F(RebootTest, LostDataStaysLostOverFurtherRestarts) {
  Must(Start());
  Must(files().Put("lost", Noise(Segments(2))));
  Must(Reboot());
  Must(Start());
  Must(files().Put("later", Noise(Segments(4), 1)));  // Takes the same places in the new pool.
  Must(Kill());
  Must(Start());
  EXPECT_EQ(files().Get("lost").code(), EIO);
  EXPECT_EQ(Problems(Kind::kLost), Names{"lost"});
  EXPECT_TRUE(SameBytes(Served("later"), Noise(Segments(4), 1)));
}

TEST_F(RebootTest, AnFsyncedFileGoesBackToItsFsyncedContents) {
  Must(Start());
  const std::string synced = Noise(Segments(2), 1);
  const std::string later = Noise(Segments(3), 2);
  Must(files().Put("f", synced, kThenFsync));
  Must(files().Patch("f", 0, later));
  Must(Reboot());
  Must(Start());
  const std::string got = Served("f");
  ASSERT_GE(got.size(), synced.size()) << got;
  for (size_t i = 0; i < got.size(); ++i) {
    ASSERT_TRUE(got[i] == later.at(i) || (i < synced.size() && got[i] == synced[i])) << "at " << i;
  }
  EXPECT_TRUE(got == later || Reports(Kind::kNotice, "f"));
  Must(Finish());
  EXPECT_TRUE(SameBytes(Landed("f"), got));
}

TEST_F(RebootTest, AnFsyncedFileOutlastsALostRewrite) {
  Must(Start());
  Must(files().Put("f", Noise(Segments(1.5), 1), kThenFsync));
  Must(files().Put("f", Noise(Segments(1), 2)));
  Must(Reboot());
  Must(Start());
  TryFlush({.discard_lost = true});
  EXPECT_TRUE(SameBytes(Landed("f"), Noise(Segments(1.5), 1)));
}

TEST_F(RebootTest, ALostFileIsReportedWhenItsRewriteWasUnfinished) {
  Must(Start());
  Must(files().Put("f", "old"));
  Must(files().Begin("f", ""));
  Must(Reboot());
  Must(Start());
  EXPECT_EQ(Problems(Kind::kLost), Names{"f"});
}

TEST_F(RebootTest, DiscardingARewriteThatWasRenamedLeavesTheOldFile) {
  Must(backing().Put("f", "old"));
  Must(Start());
  Must(files().Put("f", "new"));
  Must(files().Move("f", "g"));
  Must(Reboot());
  Must(Start());
  EXPECT_TRUE(TryFlush({.discard_lost = true}));
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), Names{"f"});
  EXPECT_EQ(Landed("f"), "old");
}

TEST_F(RebootTest, DiscardingTwoRewritesLeavesTheOldFileUnderItsName) {
  Must(backing().Put("f", "old"));
  Must(Start());
  Must(files().Put("f", "second"));
  Must(files().Begin("f", "third"));
  Must(files().Put("commits all", ""));
  Must(Reboot());
  Must(Start());
  EXPECT_TRUE(TryFlush({.discard_lost = true}));
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), (Names{"commits all", "f"}));
  EXPECT_EQ(Landed("f"), "old");
}

TEST_F(RebootTest, TheOldContentsOfADiscardedFileAreNotReplaced) {
  Must(backing().Put("f", "old"));
  Must(Start());
  Must(files().Move("f", "g"));
  Must(files().Put("g", "lost"));
  Must(files().Put("f", "other", kThenFsync));
  Must(Reboot());
  Must(Start());
  EXPECT_TRUE(TryFlush({.discard_lost = true}));
  EXPECT_EQ(Landed("f"), "old");
  EXPECT_EQ(Landed("f.tierfs-conflict"), "other");
}

TEST_F(RebootTest, ALostFileLeavesWhatItWouldHaveReplacedOrOutlived) {
  for (const char* name : {"rewritten", "replaced", "removed", "patched"}) Must(backing().Put(name, "old"));
  const Tree before = Must(ReadTree(backing()));
  Must(Start());
  Must(files().Put("rewritten", "new"));
  Must(files().Put("tmp", "new"));
  Must(files().Move("tmp", "replaced"));
  Must(files().Patch("patched", 1, "new"));
  Must(files().Unlink("removed"));
  Must(Reboot());
  Must(Start());
  EXPECT_EQ(Problems(Kind::kLost), (Names{"patched", "replaced", "rewritten"}));
  EXPECT_FALSE(TryFlush());
  EXPECT_EQ(Differences(before, Must(ReadTree(backing())), {.times = false}), "");
  EXPECT_GE(volume().Status().held_removals, 1);

  EXPECT_TRUE(TryFlush({.discard_lost = true}));
  EXPECT_EQ(Problems(Kind::kLost), Names{});
  EXPECT_EQ(Differences(before, Must(ReadTree(files())), {.times = false}), "");
  Must(Finish());
  EXPECT_EQ(Differences(before, Must(ReadTree(backing())), {.times = false}), "");
}

TEST_F(RebootTest, RemovalsFirstReleasesWhatALostFileHolds) {
  Must(backing().Put("removed", "old"));
  Must(Start());
  Must(files().Put("lost", "new"));
  Must(files().Unlink("removed"));
  Must(Reboot());
  Must(Start());
  EXPECT_FALSE(TryFlush({.removals_first = true}));
  EXPECT_TRUE(GoesSoon("removed"));
  EXPECT_EQ(LandedNames(), Names{});
}

TEST_F(RebootTest, ALostFileCanBeWrittenAgainOrRemoved) {
  Must(Start());
  Must(files().Put("again", "lost"));
  Must(files().Put("removed", "lost"));
  Must(Reboot());
  Must(Start());
  Must(files().Put("again", "found"));
  Must(files().Unlink("removed"));
  EXPECT_EQ(Problems(Kind::kLost), Names{});
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), Names{"again"});
  EXPECT_EQ(Landed("again"), "found");
}

}  // namespace
}  // namespace tierfs::test
