#include <gmock/gmock.h>

#include <map>
#include <random>

#include "placement/policies/policy.h"
#include "test/tools/replay.h"
#include "tools/simulator/comparison.h"
#include "tools/simulator/timeline.h"

namespace tierfs::simulator {
namespace {

using namespace std::chrono_literals;
using testing::HasSubstr;

void AddStream(Script& script, std::string_view op, uint64_t mebibytes, double start, double seconds_apart) {
  for (uint64_t block = 0; block < mebibytes; ++block)
    script.Add(start + (seconds_apart * static_cast<double>(block)), op, "data", block * kMiB);
}

TEST(Simulate, AMissTakesTheBackingDirectorysTimeAndAHitTheTiers) {
  Script script;
  script.Add(5, "read", "data", 0);
  script.Add(6, "read", "data", 0);
  const Report report = script.Replay(RoundSetup(4));
  // A look at the directory, one at the file, an open, a fetch, a second of computation and a hit.
  EXPECT_NEAR(report.seconds(), (3 * 0.002) + 0.012 + 1 + 0.001, 1e-6);
  EXPECT_NEAR(report.waiting_seconds, 0.019, 1e-6);
  EXPECT_EQ(report.misses, 1);
  EXPECT_EQ(report.tiers[0].hits, 1);
  EXPECT_EQ(report.backing_read_bytes, kMiB);
}

TEST(Simulate, WritesThatFitGoAtTheTiersSpeedAndLandInTheDrain) {
  Script script;
  AddStream(script, "write", 20, 0, 0);
  AddStream(script, "read", 20, 0, 0);
  const Report report = script.Replay(RoundSetup(64));
  // Before a file is made, the backing directory is asked for its name, the right to write, and a default
  // ACL.
  EXPECT_NEAR(report.job_seconds, (3 * 0.002) + 0.040, 1e-6);
  EXPECT_NEAR(report.drain_seconds, 0.22, 0.02);
  EXPECT_EQ(report.misses, 0);
  EXPECT_EQ(report.backing_written_bytes, 20 * kMiB);
}

TEST(Simulate, WritesThatDoNotFitWaitForTheBackingDirectory) {
  Script script;
  AddStream(script, "write", 100, 0, 0);
  const Report report = script.Replay(RoundSetup(8, 12));
  EXPECT_GT(report.job_seconds, 0.8);
  EXPECT_EQ(report.backing_written_bytes, 100 * kMiB);
  EXPECT_EQ(report.tiers[1].peak_bytes, 12 * kMiB);
}

TEST(Simulate, ModesDecideWhatLandsAndWhen) {
  Script script;
  AddStream(script, "write", 10, 0, 0);
  simulator::Setup setup = RoundSetup(64);
  setup.placement.mode = placement::Mode::kScratch;
  EXPECT_EQ(script.Replay(setup).backing_written_bytes, 0);
  setup.placement.mode = placement::Mode::kSync;
  EXPECT_GT(script.Replay(setup).job_seconds, 0.12);
  // Only the directory's times are left to land, and one MiB would take longer.
  EXPECT_LT(script.Replay(setup).drain_seconds, 0.01);
  setup.placement.mode = placement::Mode::kBypass;
  EXPECT_EQ(script.Replay(setup).tiers[0].written_bytes, 0);
}

TEST(Simulate, AWriteThroughTakesAsManyRoundTripsAsTheDaemonMakes) {
  const auto seconds_for = [](uint64_t writes) {
    Script script;
    for (uint64_t block = 0; block < writes; ++block) script.Add(0, "write", "log", block, 1);
    simulator::Setup setup = RoundSetup(4);
    setup.placement.mode = placement::Mode::kBypass;
    return script.Replay(setup).job_seconds;
  };
  EXPECT_NEAR(seconds_for(1), 11 * 2e-3, 1e-6);
  EXPECT_NEAR(seconds_for(3), (11 + 5 + 5) * 2e-3, 1e-6);
}

TEST(Simulate, ThreadsWaitSideBySide) {
  const auto replay = [](uint32_t threads) {
    Script script("time,op,path,offset,size,duration,thread");
    for (uint32_t turn = 0; turn < 8; ++turn)
      script.AddRow(fmt::format("0,read,data,{},1,{},{}", turn * kMiB, threads > 1 ? 1 : 0, turn % threads));
    return script.Replay(RoundSetup(16));
  };
  EXPECT_GT(replay(1).job_seconds, 8 * 2e-3);
  EXPECT_LT(replay(8).job_seconds, 4 * 2e-3);
  EXPECT_GT(replay(8).waiting_seconds, 8 * 2e-3);
  EXPECT_EQ(replay(8).misses, 8);
}

TEST(Simulate, PathsThatNoFileSystemCouldHoldAreFilesOfTheirOwn) {
  std::string deep;
  while (deep.size() < 4000) deep += "d/";
  const std::vector<std::string> paths = {"a",
                                          "a/b",
                                          "/a",
                                          "a//b",
                                          "../a",
                                          "a/",
                                          ".",
                                          "..",
                                          std::string(300, 'x'),
                                          deep + "f",
                                          ".tierfs-" + std::string(32, '0')};
  for (const std::string_view op : {"read", "write"}) {
    Script script;
    for (const std::string& path : paths) script.Add(0, op, path, 0);
    const Report report = script.Replay(RoundSetup(64));
    EXPECT_EQ(op == "read" ? report.backing_read_bytes : report.backing_written_bytes, paths.size() * kMiB);
  }
}

TEST(Simulate, RulesGoByThePathsOfTheTrace) {
  Script script;
  script.Add(0, "write", "/tmp/a", 0);
  script.Add(0, "write", "out/a", 0, 100);
  script.Add(1000, "read", "/tmp/a", 0);
  simulator::Setup setup = RoundSetup(8);
  setup.placement.rules.push_back(
      {.match = *placement::Pattern::Parse("/tmp/"), .mode = placement::Mode::kScratch, .lifetime = 1s});
  const Report report = script.Replay(setup);
  EXPECT_EQ(report.backing_written_bytes, 100);
  EXPECT_EQ(report.tiers[0].read_bytes, kMiB);
}

TEST(Simulate, TimesThatWouldMisleadAreNamed) {
  Script script;
  script.Add(5, "read", "a", 0);
  EXPECT_THAT(script.Surveyed()->Cautions(), testing::IsEmpty());
  script.Add(7, "read", "a", 0);
  script.Add(6.5, "read", "a", 0);
  EXPECT_THAT(script.Surveyed()->Cautions(), testing::ElementsAre(HasSubstr("no durations")));
  script.Add(5, "read", "b", 0);
  EXPECT_THAT(script.Surveyed()->Cautions(), testing::Contains(HasSubstr("line 5: the time goes back")));
}

TEST(Simulate, ThePrefetcherHidesAScanBehindItsComputation) {
  Script script;
  AddStream(script, "read", 200, 0, 0.015);
  simulator::Setup setup = RoundSetup(32);
  EXPECT_EQ(script.Replay(setup).misses, 200);
  setup.placement.prefetch = true;
  const Report report = script.Replay(setup);
  EXPECT_LT(report.misses, 10);
  EXPECT_LT(report.job_seconds, 3.3);
  EXPECT_EQ(report.backing_read_bytes, 200 * kMiB);
}

TEST(Simulate, ALoopThatReopensItsFileIsPrefetchedHoweverMuchOfItFits) {
  constexpr int kPasses = 10;
  Script script;
  for (int pass = 0; pass < kPasses; ++pass) AddStream(script, "read", 40, pass * 40 * 0.012, 0.012);
  for (const uint64_t mebibytes : {8, 32}) {
    simulator::Setup setup = RoundSetup(mebibytes);
    setup.placement.prefetch = true;
    EXPECT_LE(script.Replay(setup).misses, 3 * kPasses) << mebibytes;
  }
}

TEST(Simulate, EverySettingIsDeterministicKeepsItsLimitsAndLandsAllWrites) {
  std::mt19937 dice(3);
  Script script;
  std::map<uint32_t, metad::RangeSet> written;
  for (int turn = 0; turn < 200; ++turn) {
    const uint32_t file = dice() % 6;
    const uint64_t offset = dice() % (12 * kMiB);
    const uint64_t size = dice() % (dice() % 4 == 0 ? 3 * kMiB : 20'000);
    const bool writes = dice() % 3 == 0;
    script.Add(turn * 0.002, writes ? "write" : "read", fmt::format("d/f{}", file), offset, size);
    if (writes) written[file].Add({offset, offset + size});
  }
  uint64_t written_bytes = 0;
  for (const auto& [file, ranges] : written) written_bytes += ranges.bytes();
  for (size_t policy = 0; policy < placement::AllPolicies().size(); ++policy) {
    for (const std::string_view rule : {"heat", "lru", "lfu", "fifo", "random", "optimal"}) {
      SCOPED_TRACE(fmt::format("{} {}", policy, rule));
      simulator::Setup setup = Evicting(rule, RoundSetup(1 + (3 * policy), 9));
      setup.placement.policy = policy;
      setup.placement.prefetch = true;
      const Report report = script.Replay(setup);
      EXPECT_TRUE(report == script.Replay(setup));
      EXPECT_EQ(report.requests(), 200);
      EXPECT_GE(report.backing_written_bytes, written_bytes);
      for (const TierReport& tier : report.tiers) EXPECT_LE(tier.peak_bytes, tier.capacity_bytes);
    }
  }
}

TEST(Simulate, RefusesWhatIsBeyondItsLimits) {
  Script huge;
  huge.Add(0, "read", "data", 0, 5 * kGiB);
  EXPECT_THAT(huge.Surveyed().error().Message(), HasSubstr("line 2: the request is longer than 4 GiB"));
  Script endless;
  for (const double seconds : {0.0, 9e8, 0.0, 9e8}) endless.Add(seconds, "read", "data", 0);
  EXPECT_THAT(Simulate(RoundSetup(1), *endless.Surveyed()).error().Message(), HasSubstr("over 50 years"));
}

TEST(Simulate, RefusesATraceThatChangesUnderIt) {
  Script script;
  script.Add(0, "read", "data", 0);
  const Result<Survey> survey = script.Surveyed();
  test::WriteFile(script.file(), "time,op,path,offset,size\n0,read,other,0,1\n");
  EXPECT_THAT(Simulate(RoundSetup(1), *survey).error().Message(), HasSubstr("it changed"));
}

TEST(Timeline, KeepsComputationAndDropsTheRecordedWaits) {
  Timeline timeline{Instant()};
  const auto first = timeline.Add({.seconds = 10, .duration_seconds = 2, .thread = 1});
  EXPECT_EQ(first->start, Instant());
  const auto beside = timeline.Add({.seconds = 11, .duration_seconds = 5, .thread = 2});
  EXPECT_EQ(beside->start, Instant(1s));
  timeline.NoteEnd(*first, Instant(100ms));
  EXPECT_EQ(timeline.Add({.seconds = 15, .duration_seconds = 9, .thread = 1})->start, Instant(3100ms));
  timeline.NoteEnd(*beside, Instant(9s));
  EXPECT_EQ(timeline.Add({.seconds = 17, .thread = 3})->start, Instant(10s));
}

TEST(Comparison, ConcurrentRunsFindTheWorkingSetOfALoop) {
  Script script;
  for (int pass = 0; pass < 10; ++pass) AddStream(script, "read", 24, pass, 0);
  const Result<Survey> survey = script.Surveyed();
  const Result<Comparison> comparison = Compare(Evicting("lru", RoundSetup(4)), *survey);
  ASSERT_TRUE(comparison);
  EXPECT_EQ(comparison->footprint_bytes, 24 * kMiB);
  EXPECT_EQ(comparison->enough_bytes, 24 * kMiB);
  ASSERT_EQ(comparison->series.size(), 9);
  const Comparison::Series& own = comparison->series.front();
  EXPECT_EQ(own.eviction, "lru");
  EXPECT_EQ(own.reports.front().misses, 240);
  EXPECT_EQ(own.reports.back().misses, 24);
  for (size_t at = 0; at < comparison->sizes.size(); ++at)
    EXPECT_LE(comparison->series.back().reports[at].misses, own.reports[at].misses);
}

}  // namespace
}  // namespace tierfs::simulator
