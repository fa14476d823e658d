// Policies, the organizer, devices, staging and pins, in a running volume.

#include <gmock/gmock.h>

#include "test/fs/core_fixture.h"
#include "test/fs/reference/image.h"

namespace tierfs::test {
namespace {

using Action = fs::StageRequest::Action;
using Bytes = std::vector<uint64_t>;
using testing::HasSubstr;

class PlacementTest : public CoreTest {
 protected:
  PlacementTest() {
    settings().prefetch = false;
    settings().revalidate_after = 600s;
    SetSizes(16, 64);
  }

  void SetSizes(double ram, double disk) {
    options().tiers[kRam].devices[0].capacity_bytes = Segments(ram);
    options().tiers[kDisk].devices[0].capacity_bytes = Segments(disk);
  }
  void Seed(const std::string& path, double segments) {
    Must(backing().Put(path, Noise(Segments(segments))));
  }
  void Read(const std::string& path, int times = 1) {
    for (int i = 0; i < times; ++i) EXPECT_TRUE(SameBytes(Served(path), Noise(Where(path).size)));
  }
  Bytes Held(const std::string& path) { return Where(path).tier_bytes; }
  [[nodiscard]] bool MovesTo(const std::string& path, double ram, double disk) {
    return Eventually([&] { return Held(path) == Bytes{Segments(ram), Segments(disk)}; });
  }
  Result<fs::StageOutcome> Stage(Action action, const std::string& path, const std::string& tier = "") {
    return volume().Stage({action, {path}, tier});
  }
  uint64_t Moved() { return volume().Status().promoted_bytes + volume().Status().demoted_bytes; }
};

TEST_F(PlacementTest, BandwidthFreesRamForTheNextBurstAndNoMore) {
  Must(Start());
  Must(files().Put("small", Noise(Segments(5))));
  LetTheFlusherRun();
  EXPECT_EQ(Moved(), 0);
  for (const char* burst : {"one", "two", "three"}) {
    const uint64_t before = volume().Status().tiers[kRam].written_bytes;
    Must(files().Put(burst, Noise(Segments(10))));
    EXPECT_EQ(volume().Status().tiers[kRam].written_bytes - before, Segments(10)) << burst;
    EXPECT_TRUE(Eventually([&] { return volume().Status().tiers[kRam].used_bytes <= Segments(6); }));
  }
  Read("one");
  EXPECT_EQ(volume().Status().backing_written_bytes, 0);
}

TEST_F(PlacementTest, BandwidthTakesTheMemoryOfTheNextBurstBeforeItComes) {
  SetSizes(64, 64);
  Must(Start());
  const auto taken_bytes = [&] { return static_cast<size_t>(Stat(PoolIn(ram_dir())).st_blocks) * 512; };
  // A quarter is taken for the first burst, and a burst that overtook that would add to it.
  ASSERT_TRUE(Eventually([&] { return taken_bytes() >= Segments(16); }));
  LetTheFlusherRun();
  Must(files().Put("burst", Noise(Segments(10))));
  EXPECT_TRUE(Eventually([&] { return taken_bytes() > Segments(16); }));
  LetTheFlusherRun();
  EXPECT_LE(taken_bytes(), Segments(20));
  EXPECT_EQ(volume().Status().tiers[kRam].used_bytes, Segments(10));
  Read("burst");
}

TEST_F(PlacementTest, RecentKeepsEachNewFileInRamHoweverOftenTheLastWasRead) {
  settings().policy = PolicyNamed("recent");
  Must(Start());
  for (const char* phase : {"one", "two", "three"}) {
    Must(files().Put(phase, Noise(Segments(12))));
    // The checksumming of the last file may hold one of its segments just as that is to move down.
    EXPECT_GE(Held(phase)[kRam], Segments(10)) << phase;
    Read(phase, 8);
    LetTheFlusherRun();
  }
  EXPECT_EQ(Held("one"), (Bytes{0, Segments(12)}));
  Read("one");
  EXPECT_EQ(volume().Status().backing_written_bytes, 0);
}

TEST_F(PlacementTest, ConcurrentLoadsDoNotAllPushOutTheSameSegment) {
  options().tiers[kDisk].devices[0].emulation.speed.latency_seconds = 0.02;
  Seed("old", 16);
  Seed("new", 8);
  Must(Start());
  ASSERT_TRUE(Must(Stage(Action::kPrefetch, "old", "ram")).whole);
  const Fault writes(disk_dir(), Fault::Calls::kWrites, Fault::kOnlyCounted);
  ASSERT_TRUE(Must(Stage(Action::kPrefetch, "new", "ram")).whole);
  const uint64_t demoted = volume().Status().demoted_bytes / kSegment;
  EXPECT_GE(demoted, 8);
  EXPECT_LE(writes.hits(), 2 * demoted);  // Each is reserved, and then written.
}

TEST_F(PlacementTest, LocalityUsesTiersInProportionAndKeepsFilesWhole) {
  settings().policy = PolicyNamed("locality");
  Must(Start());
  for (int i = 0; i < 20; ++i) Must(files().Put(std::to_string(i), Noise(Segments(2))));
  for (int i = 0; i < 20; ++i) EXPECT_THAT(Held(std::to_string(i)), testing::Contains(0));
  EXPECT_EQ(volume().Status().tiers[kRam].used_bytes, Segments(8));
  EXPECT_EQ(Moved(), 0);
}

TEST_F(PlacementTest, LocalityGathersAFileThatOutgrewItsTier) {
  settings().policy = PolicyNamed("locality");
  Must(Start());
  Must(files().Put("f", Noise(Segments(30))));
  EXPECT_TRUE(MovesTo("f", 0, 30));
  Read("f");
}

TEST_F(PlacementTest, HotSurvivesAScanAndAFloodUnderEveryEvictionRule) {
  settings().policy = PolicyNamed("hot");
  Seed("hot", 8);
  Seed("cold", 200);
  for (size_t eviction = 0; eviction < placement::AllEvictions().size(); ++eviction) {
    settings().eviction = eviction;
    Must(Start());
    Read("hot", 8);
    Read("cold");
    Must(files().Put("flood", Noise(Segments(200))));
    EXPECT_EQ(Held("hot"), (Bytes{Segments(8), 0})) << placement::AllEvictions()[eviction].name;
    Must(Finish());
  }
}

TEST_F(PlacementTest, HotDataRisesAndPushesColdDataDownOnce) {
  settings().policy = PolicyNamed("hot");
  Must(Start());
  Must(files().Put("cold", Noise(Segments(16))));
  Must(files().Put("hot", Noise(Segments(8))));
  Read("hot", 6);
  EXPECT_TRUE(MovesTo("hot", 8, 0));
  EXPECT_TRUE(MovesTo("cold", 8, 8));
  Read("cold");
}

TEST_F(PlacementTest, EquallyHotDataDoesNotChangePlaces) {
  settings().policy = PolicyNamed("hot");
  Must(Start());
  Must(files().Put("f", Noise(Segments(40))));
  const uint64_t before = Moved();
  for (int pass = 0; pass < 10; ++pass) {
    Read("f");
    std::this_thread::sleep_for(3 * settings().organize_every);
  }
  EXPECT_EQ(Moved(), before);
}

TEST_F(PlacementTest, HotFavoursSmallFiles) {
  settings().policy = PolicyNamed("hot");
  options().tiers.pop_back();
  Seed("small", 2);
  Seed("large", 100);
  Must(Start());
  Read("small");
  Read("large");
  EXPECT_EQ(Held("small"), Bytes{Segments(2)});
}

TEST_F(PlacementTest, EvictingFreesTheRoomOfFsyncedBytesAtOnce) {
  options().tiers.erase(options().tiers.begin());
  Must(Start());
  Must(files().Put("f", Noise(Segments(2)), kThenFsync));
  Must(Drain());
  EXPECT_EQ(volume().Status().tiers.front().used_bytes, Segments(2));
  Must(volume().Stage({.action = fs::StageRequest::Action::kEvict, .paths = {"f"}}, {}));
  EXPECT_EQ(volume().Status().tiers.front().used_bytes, 0);
}

TEST_F(PlacementTest, TheEvictionRuleSaysWhatLeaves) {
  options().tiers.pop_back();
  for (const char* path : {"a", "b", "c"}) Seed(path, 8);
  for (const auto& [rule, leaves] : {std::pair("lru", "a"), {"lfu", "b"}, {"fifo", "a"}}) {
    settings().eviction = EvictionNamed(rule);
    Must(Start());
    Read("a", 3);
    Read("b");
    if (std::string_view(rule) == "fifo") Read("a");
    Read("c");
    EXPECT_EQ(Held(leaves), Bytes{0}) << rule;
    Must(Finish());
  }
}

TEST_F(PlacementTest, ARuleChoosesTheTier) {
  AddRule("*.bulk", {.tier = "disk"});
  Must(Start());
  Must(files().Put("f.bulk", Noise(Segments(2))));
  Read("f.bulk", 6);
  LetTheFlusherRun();
  EXPECT_EQ(Held("f.bulk"), (Bytes{0, Segments(2)}));
}

TEST_F(PlacementTest, ACrashDuringAMoveLosesNothing) {
  Must(Start());
  Fault stuck(disk_dir(), Fault::Calls::kWrites, Fault::kNoAnswer);
  Must(files().Put("f", Noise(Segments(12))));
  ASSERT_TRUE(Eventually([&] { return stuck.hits() > 0; }));
  Read("f");  // The move holds nobody up.
  const std::vector<Path> dirs{options().state, ram_dir(), disk_dir()};
  const std::vector<Image> images = Camera().Capture(dirs);
  stuck.End();
  Stop();
  for (size_t i = 0; i < dirs.size(); ++i) Must(Restore(images[i], dirs[i]));
  Must(Start());
  Must(Finish());
  EXPECT_TRUE(SameBytes(Landed("f"), Noise(Segments(12))));
}

TEST_F(PlacementTest, AWriteDuringAMoveIsKept) {
  Must(Start());
  Fault stuck(disk_dir(), Fault::Calls::kWrites, Fault::kNoAnswer);
  Must(files().Put("f", Noise(Segments(12), 1)));
  ASSERT_TRUE(Eventually([&] { return stuck.hits() > 0; }));
  Must(files().Patch("f", 0, Noise(Segments(12))));
  stuck.End();
  EXPECT_TRUE(Eventually([&] { return Moved() > 0; }));
  Read("f");
}

TEST_F(PlacementTest, DevicesShareATierAndOneThatFailsIsLeftOut) {
  options().tiers = {{"disk", {{disk_dir(), Segments(16)}, {spare_dir(), Segments(48)}}}};
  Must(Start());
  Must(files().Put("f", Noise(Segments(56))));
  const fs::VolumeStatus status = volume().Status();
  for (const fs::DeviceStatus& device : status.tiers[0].devices) EXPECT_GE(device.used_bytes, Segments(8));
  Must(Kill());
  Must(Start());
  Read("f");
  Must(Drain());

  const Fault failing(disk_dir(), Fault::Calls::kWrites, EIO);
  Must(files().Put("g", Noise(Segments(80))));
  EXPECT_EQ(Problems(Kind::kDevice), Names{PoolIn(disk_dir())});
  Must(Finish());
  EXPECT_TRUE(SameBytes(Landed("g"), Noise(Segments(80))));
}

TEST_F(PlacementTest, PrefetchLoadsATreeOnceAndPushesOutOnlyOtherData) {
  settings().policy = PolicyNamed("locality");  // It promotes nothing, which could push them out afterwards.
  Must(backing().MakeDir("in"));
  Must(backing().MakeDir("in/sub"));
  Seed("in/a", 40);
  Seed("in/sub/b", 35.5);
  Seed("hot", 60);
  Must(Start());
  Read("hot", 4);
  Read("in/a");
  const fs::StageOutcome outcome = Must(Stage(Action::kPrefetch, "in"));
  EXPECT_TRUE(outcome.whole);
  EXPECT_EQ(outcome.files, 2);
  const uint64_t fetched = volume().Status().backing_read_bytes;
  Read("in/a");
  Read("in/sub/b");
  EXPECT_EQ(volume().Status().backing_read_bytes, fetched);
}

TEST_F(PlacementTest, PrefetchGoesToTheNamedTierOrSaysWhyNot) {
  Seed("f", 10);
  Seed("large", 20);
  Must(Start());
  EXPECT_TRUE(Must(Stage(Action::kPrefetch, "f", "disk")).whole);
  EXPECT_EQ(Held("f"), (Bytes{0, Segments(10)}));
  EXPECT_TRUE(Must(Stage(Action::kPrefetch, "f", "ram")).whole);
  EXPECT_EQ(Held("f"), (Bytes{Segments(10), 0}));
  EXPECT_EQ(volume().Status().backing_read_bytes, Segments(10));

  const fs::StageOutcome outcome = Must(Stage(Action::kPrefetch, "large", "ram"));
  EXPECT_FALSE(outcome.whole);
  EXPECT_THAT(outcome.remarks, testing::ElementsAre(HasSubstr("not all of it fits tier ram")));
  EXPECT_EQ(Stage(Action::kPrefetch, "f", "tape").code(), EINVAL);
  EXPECT_EQ(Stage(Action::kPrefetch, "missing").code(), ENOENT);
}

TEST_F(PlacementTest, APinHoldsThroughFloodsAndRestartsUntilUnpin) {
  Seed("f", 10);
  Must(Start());
  EXPECT_TRUE(Must(Stage(Action::kPin, "f")).whole);
  Must(files().Put("flood", Noise(Segments(200))));
  EXPECT_EQ(Held("f"), (Bytes{Segments(10), 0}));
  EXPECT_FALSE(Must(Stage(Action::kEvict, "f")).whole);
  Stop();
  Must(Start());
  EXPECT_EQ(Where("f").pinned_to, "ram");
  EXPECT_EQ(volume().Status().tiers[kRam].pinned_bytes, Segments(10));

  Must(Stage(Action::kUnpin, "f"));
  EXPECT_EQ(Must(Stage(Action::kEvict, "f")).bytes, Segments(10));
  EXPECT_EQ(Held("f"), (Bytes{0, 0}));
}

TEST_F(PlacementTest, PinningMoreThanATierHoldsIsRefusedAndChangesNothing) {
  Seed("f", 10);
  Seed("g", 10);
  Must(Start());
  Must(Stage(Action::kPin, "f"));
  Must(Stage(Action::kPin, "f"));
  const Result<fs::StageOutcome> refused = Stage(Action::kPin, "g");
  ASSERT_EQ(refused.code(), ENOSPC);
  EXPECT_THAT(refused.error().Message(), HasSubstr("has 160 KiB pinned already"));
  EXPECT_EQ(Where("g").pinned_to, "");
  EXPECT_EQ(Held("g"), (Bytes{0, 0}));
}

TEST_F(PlacementTest, PinsNeverBlockWriters) {
  options().tiers.pop_back();
  AddRule("*", {.pin = "ram"});
  Must(Start());
  for (int i = 0; i < 70; ++i) Must(files().Put(std::to_string(i), "in every chunk"));
  Must(files().Put("f", Noise(Segments(50))));
  Read("f");
  EXPECT_TRUE(Reports(Kind::kNotice, "more was pinned than tier ram could hold"));
}

TEST_F(PlacementTest, AFileRenamedUnderAPinMovesToItsTier) {
  AddRule("*.idx", {.pin = "disk"});
  Must(Start());
  Must(files().Put("part", Noise(Segments(3))));
  Must(files().Move("part", "f.idx"));
  EXPECT_TRUE(MovesTo("f.idx", 0, 3));
}

TEST_F(PlacementTest, KeptDataServesTheNextMountUnlessItChanged) {
  options().keep = true;
  Seed("read", 3);
  Seed("changed", 3);
  LetTimesSettle();
  Must(Start());
  Read("read");
  Read("changed");
  Must(files().Put("written", Noise(Segments(3))));
  Must(Finish());
  EXPECT_TRUE(fs::Volume::IsKept(options().state));
  Must(backing().Patch("changed", 0, "theirs"));

  options().keep = false;
  settings().eviction = EvictionNamed("fifo");
  Must(Start());
  EXPECT_FALSE(fs::Volume::IsKept(options().state));
  Read("read");
  Read("written");
  EXPECT_EQ(volume().Status().backing_read_bytes, 0);
  EXPECT_TRUE(Served("changed").starts_with("theirs"));
  Must(Finish());
  EXPECT_TRUE(std::filesystem::is_empty(ram_dir()));
}

}  // namespace
}  // namespace tierfs::test
