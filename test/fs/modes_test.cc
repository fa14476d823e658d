// Sync, bypass and scratch, and rules that choose them.

#include "test/fs/core_fixture.h"

namespace tierfs::test {
namespace {

using placement::Mode;

class ModesTest : public CoreTest {
 protected:
  uint64_t TierTraffic() {
    uint64_t bytes = 0;
    for (const fs::TierStatus& tier : volume().Status().tiers) bytes += tier.written_bytes + tier.used_bytes;
    return bytes;
  }
};

class WriteThroughTest : public ModesTest, public testing::WithParamInterface<Mode> {
 protected:
  WriteThroughTest() { AddRule("*.now", {.mode = GetParam()}); }
};

TEST_P(WriteThroughTest, EachWriteIsUnderTheRealNameWhenItReturns) {
  Must(backing().MakeDir("old"));
  Must(backing().Put("old/f.now", "what was there"));
  Must(Start());
  Must(files().Move("old", "new"));
  Must(files().MakeDir("new/sub"));
  for (const std::string path : {"new/f.now", "new/sub/g.now"}) {
    const Handle file = Must(files().Begin(path, "one"));
    EXPECT_EQ(Landed(path), "one");
    Must(files().Write(file, 2, Noise(Segments(20))));
    EXPECT_TRUE(SameBytes(Landed(path), "on" + Noise(Segments(20))));
    EXPECT_TRUE(SameBytes(Served(path), "on" + Noise(Segments(20))));
    Must(files().Close(file));
  }
  Must(files().Put("empty.now", ""));
  EXPECT_EQ(Landed("empty.now"), "");
}

TEST_P(WriteThroughTest, EveryWriteOfARunIsDurableAndOutlivesTheDaemon) {
  Must(Start());
  std::string data = "one";
  const Handle file = Must(files().Begin("f.now", data));
  for (size_t count = 1; count <= 20; ++count) {
    const std::string more = Noise(count * 1000);
    Must(files().Write(file, data.size(), more));
    ASSERT_TRUE(SameBytes(Landed("f.now"), data += more));
  }
  Stop();
  Must(Start());
  EXPECT_TRUE(SameBytes(Served("f.now"), data));
  EXPECT_TRUE(Must(volume().Flush({})).landed);
  EXPECT_TRUE(SameBytes(Landed("f.now"), data));
}

TEST_P(WriteThroughTest, AnOutsideAppendRightAfterAWriteIsKept) {
  Must(Start());
  const Handle file = Must(files().Begin("f.now", "one"));
  Must(files().Write(file, 3, " two"));
  Must(backing().Patch("f.now", 7, " and theirs"));
  Must(files().Close(file));
  EXPECT_TRUE(Must(volume().Flush({})).landed);
  EXPECT_EQ(Landed("f.now"), "one two and theirs");
  EXPECT_TRUE(Eventually([&] { return Served("f.now") == "one two and theirs"; }));
}

TEST_P(WriteThroughTest, AnOutsideChangeBetweenTwoWritesDestroysNeitherSide) {
  Must(Start());
  const std::map<std::string, std::function<Result<>(const std::string&)>> changes{
      {"removed.now", [&](const std::string& name) { return backing().Unlink(name); }},
      {"appended.now", [&](const std::string& name) { return backing().Patch(name, 7, " and theirs"); }},
      {"replaced.now", [&](const std::string& name) {
         Must(backing().Put("new", "theirs"));
         return backing().Move("new", name);
       }}};
  for (const auto& [name, change] : changes) {
    const Handle file = Must(files().Begin(name, "one"));
    Must(files().Write(file, 3, " two"));
    Must(change(name));
    Must(files().Write(file, 7, " three"));
    Must(files().Close(file));
  }
  EXPECT_TRUE(Must(volume().Flush({})).landed);
  EXPECT_EQ(Landed("appended.now"), "one two and theirs");
  EXPECT_EQ(Landed("replaced.now"), "theirs");
  for (const auto& [name, change] : changes)
    EXPECT_TRUE(Landed(name + ".tierfs-conflict").ends_with(" three")) << name;
}

TEST_P(WriteThroughTest, OnlySyncKeepsACopy) {
  Must(Start());
  Must(files().Put("f.now", Noise(Segments(2))));
  EXPECT_TRUE(SameBytes(Served("f.now"), Noise(Segments(2))));
  EXPECT_EQ(TierTraffic() > 0, GetParam() == Mode::kSync);
  EXPECT_EQ(volume().Status().backing_read_bytes, GetParam() == Mode::kSync ? 0 : Segments(2));
}

TEST_P(WriteThroughTest, ARefusedWriteFails) {
  settings().refusal_timeout = 50ms;
  Must(Start());
  const Handle file = Must(files().Begin("f.now", "kept"));
  {
    const Fault refusing = RefuseWrites("");
    EXPECT_EQ(files().Write(file, 4, "refused").code(), EDQUOT);
  }
  Must(Drain());
  EXPECT_EQ(Landed("f.now"), Served("f.now"));
  EXPECT_TRUE(Landed("f.now").starts_with("kept"));
}

TEST_P(WriteThroughTest, ARemovedFileCanStillBeWritten) {
  Must(Start());
  const Handle file = Must(files().Begin("f.now", "one"));
  Must(files().Unlink("f.now"));
  Must(files().Write(file, 3, "two"));
  EXPECT_EQ(Must(files().Read(file, 0, 9)), "onetwo");
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), Names{});
}

TEST_P(WriteThroughTest, TakesTheFormerNameOfAFileThatIsEmptiedAndOpen) {
  Must(Start());
  Must(files().Put("f.now", "old"));
  const Handle file = Must(files().Open("f.now", O_WRONLY, 0));
  Must(files().Resize(file, 0));
  Must(files().Move("f.now", "g.now"));
  Must(files().Put("f.now", "new"));
  EXPECT_EQ(Landed("f.now"), "new");
  Must(files().Close(file));
  EXPECT_EQ(Landed("g.now"), "");
}

TEST_P(WriteThroughTest, AFileThatCameFromAnotherModeKeepsItsBytes) {
  Must(Start());
  Must(files().Put("f", "buffered"));
  Must(files().Move("f", "f.now"));
  Must(files().Patch("f.now", 0, "B"));
  EXPECT_EQ(Landed("f.now"), "Buffered");
  EXPECT_EQ(Served("f.now"), "Buffered");
}

INSTANTIATE_TEST_SUITE_P(Modes, WriteThroughTest, testing::Values(Mode::kSync, Mode::kBypass));

class ScratchTest : public ModesTest {
 protected:
  ScratchTest() {
    AddRule("*.tmp", {.mode = Mode::kScratch});
    settings().flush = FlushTrigger::kWrite;
  }
};

TEST_F(ScratchTest, NeverLandsAndIsGoneAtTheEnd) {
  Must(Start());
  Must(files().MakeDir("d.tmp"));
  Must(files().Put("d.tmp/f", "data", kThenFsync));
  Must(files().Put("d.tmp/f", "again"));
  Must(files().Symlink("link.tmp", "d.tmp"));
  Must(Drain());
  Must(Drain("d.tmp"));
  EXPECT_EQ(AllLandedNames(), Names{});
  const fs::VolumeStatus status = volume().Status();
  EXPECT_EQ(std::tuple(status.dirty_bytes, status.pending_files, status.scratch_bytes), std::tuple(0, 0, 5));
  EXPECT_EQ(Where("d.tmp/f").mode, Mode::kScratch);
  EXPECT_EQ(Where("d.tmp/f").rules, Names{"*.tmp"});
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), Names{});
}

TEST_F(ScratchTest, DirectoriesThatShareAFileAreAllDropped) {
  Must(Start());
  for (const char* dir : {"d.tmp", "d.tmp/a", "d.tmp/b", "e.tmp"}) Must(files().MakeDir(dir));
  Must(files().Put("d.tmp/a/f", "data"));
  for (const char* link : {"d.tmp/b/f", "e.tmp/f"}) Must(files().Link("d.tmp/a/f", link));
  volume().DropScratch();
  EXPECT_EQ(ServedNames(), Names{});
  EXPECT_TRUE(Eventually([&] { return volume().Status().scratch_bytes == 0; }));
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), Names{});
}

TEST_F(ScratchTest, LandsWhenAFlushNamesItAndStaysLanded) {
  Must(Start());
  Must(files().MakeDir("d.tmp"));
  Must(files().Put("d.tmp/kept", "one"));
  Must(files().Put("d.tmp/other", "two"));
  EXPECT_TRUE(TryFlush({.paths = {"d.tmp/other"}, .declares = false}));
  Must(Drain("d.tmp/kept"));
  EXPECT_EQ(Landed("d.tmp/kept"), "one");
  Must(files().Put("d.tmp/kept", "three"));
  Must(Finish());
  EXPECT_EQ(AllLandedNames("d.tmp"), Names{"kept"});
  EXPECT_EQ(Landed("d.tmp/kept"), "three");
}

TEST_F(ScratchTest, OverflowSwapsToAPrivateHiddenFileThatIsCleanedUp) {
  Must(Start());
  Must(files().MakeDir("d"));
  Must(files().Put("d/big.tmp", Noise(Segments(40))));
  Must(files().Put("d/result.tmp", Noise(Segments(30), 1)));
  EXPECT_TRUE(SameBytes(Served("d/big.tmp"), Noise(Segments(40))));
  Must(Drain());
  ASSERT_EQ(AllLandedNames().size(), 3);
  EXPECT_EQ(LandedNames(), Names{"d"});
  EXPECT_EQ(Must(backing().Stat(AllLandedNames()[0])).st_mode, S_IFREG | 0600);

  const mode_t mode = Must(files().Stat("d/result.tmp")).st_mode;
  Must(files().Move("d/result.tmp", "d/result"));
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), Names{"d"});
  EXPECT_EQ(AllLandedNames("d"), Names{"result"});
  EXPECT_TRUE(SameBytes(Landed("d/result"), Noise(Segments(30), 1)));
  EXPECT_EQ(Must(backing().Stat("d/result")).st_mode, mode);
}

TEST_F(ScratchTest, WhatLeavesItByARenameOrALinkLands) {
  Must(Start());
  for (const char* dir : {"d.tmp", "d.tmp/sub"}) Must(files().MakeDir(dir));
  for (const char* path : {"d.tmp/sub/f", "d.tmp/still.tmp", "g.tmp"}) Must(files().Put(path, path));
  Must(files().Move("d.tmp", "d"));
  Must(files().Link("g.tmp", "g"));
  EXPECT_TRUE(LandsSoon("d/sub/f", "d.tmp/sub/f"));
  EXPECT_TRUE(LandsSoon("g", "g.tmp"));
  EXPECT_EQ(volume().Status().scratch_bytes, std::string("d.tmp/still.tmp").size());
  Must(Finish());
  EXPECT_EQ(AllLandedNames("d"), Names{"sub"});
}

TEST_F(ScratchTest, WhatIsNotScratchNeverBecomesIt) {
  for (const char* path : {"rewritten.tmp", "replaced.tmp"}) Must(backing().Put(path, "old"));
  Must(Start());
  Must(files().Put("rewritten.tmp", "one"));
  Must(files().Put("sed.tmp", "two"));
  Must(files().Move("sed.tmp", "replaced.tmp"));
  Must(files().Put("f", "three"));
  Must(files().MakeDir("d.tmp"));
  Must(files().Move("f", "d.tmp/f.tmp"));
  EXPECT_EQ(Where("d.tmp/f.tmp").mode, Mode::kAsync);
  Must(Finish());
  EXPECT_EQ(Landed("rewritten.tmp") + Landed("replaced.tmp") + Landed("d.tmp/f.tmp"), "onetwothree");
}

TEST_F(ScratchTest, HoldsUpNeitherARemovalNorADirectorysModeNorOtherWriters) {
  settings().max_dirty_bytes = kSegment;
  settings().flush = FlushTrigger::kExit;
  Must(backing().Put("f.tmp", "old"));
  Must(Start());
  Must(files().Unlink("f.tmp"));
  Must(files().Put("f.tmp", Noise(Segments(3))));
  Must(files().MakeDir("d"));
  Must(files().Put("d/g.tmp", "new"));
  Must(files().Chmod("d", 0555));
  Must(Drain());
  EXPECT_EQ(AllLandedNames(), Names{"d"});
  EXPECT_EQ(Must(backing().Stat("d")).st_mode, S_IFDIR | 0555);
  EXPECT_EQ(volume().Status().backing_written_bytes, 0);
}

TEST_F(ScratchTest, OutlivesAKillAndIsDroppedByARecoveryThatKnowsNoRules) {
  Must(Start());
  Must(files().Put("f.tmp", Noise(Segments(30))));
  Stop();
  settings().rules.clear();
  Must(Start());
  EXPECT_TRUE(SameBytes(Served("f.tmp"), Noise(Segments(30))));
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), Names{});
}

TEST_F(ScratchTest, ExpiresAfterItsLifetimeUnlessItIsOpenOrNoLongerScratch) {
  AddRule("short*", {.lifetime = 200ms});
  Must(Start());
  const Handle open = Must(files().Begin("short-open.tmp", "data"));
  Must(files().Put("short-kept.tmp", "data"));
  Must(files().Move("short-kept.tmp", "short-kept"));
  for (const char* path : {"long.tmp", "short.tmp"}) Must(files().Put(path, "data"));
  EXPECT_TRUE(Eventually([&] { return ServedNames() == Names{"long.tmp", "short-kept", "short-open.tmp"}; }));
  Must(files().Close(open));
  EXPECT_TRUE(Eventually([&] { return ServedNames() == Names{"long.tmp", "short-kept"}; }));
  EXPECT_TRUE(Eventually([&] { return volume().Status().scratch_bytes == 4; }));
}

TEST_F(ModesTest, ARuleSetsTheTriggerAndWhereFsyncGoes) {
  AddRule("soon", {.flush = FlushTrigger::kClose});
  AddRule("safe", {.fsync = placement::FsyncTarget::kBacking});
  Must(Start());
  for (const char* path : {"late", "soon", "safe"}) Must(files().Put(path, "data", kThenFsync));
  EXPECT_EQ(Landed("safe"), "data");
  EXPECT_TRUE(LandsSoon("soon", "data"));
  LetTheFlusherRun();
  EXPECT_FALSE(backing().Has("late"));
}

TEST_F(ScratchTest, LandsUnderALaterMountWhoseRulesDoNotCallItScratch) {
  Must(Start());
  for (const char* path : {"a.tmp", "b.tmp"}) Must(files().Put(path, "data"));
  Stop();
  settings().rules.clear();
  AddRule("a.*", {.mode = Mode::kScratch});
  options().mountpoint = spare_dir();
  Must(Start());
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), Names{"b.tmp"});
}

}  // namespace
}  // namespace tierfs::test
