// Crashes at every sync of short sequences. The usual run is a sample: TIERFS_TEST_SEED picks another, and
// TIERFS_CRASH_SAMPLE sets its size. TIERFS_CRASH_ALL=1 runs every sequence of up to three steps.

#include <gtest/gtest.h>

#include <iostream>
#include <random>

#include "test/crash/trial.h"

namespace tierfs::test {
namespace {

using Kind = Step::Kind;

constexpr size_t kLongestSequence = 3;
constexpr int kMostFailuresShown = 10;
constexpr size_t kParts = 4;

Tally RunAll(const std::vector<Trial>& trials) {
  Tally tally;
  int failures = 0;
  for (const Trial& trial : trials) {
    const Result<> result = RunTrial(trial, tally);
    if (!result.ok() && ++failures <= kMostFailuresShown) ADD_FAILURE() << result.error().Message();
  }
  EXPECT_EQ(failures, 0);
  EXPECT_GT(tally.recoveries, trials.size());
  std::cout << trials.size() << " sequences, " << tally.moments << " moments, " << tally.recoveries
            << " recoveries\n";
  return tally;
}

// Run it in parts with GTEST_TOTAL_SHARDS and GTEST_SHARD_INDEX.
class EverySequenceTest : public testing::TestWithParam<size_t> {};

TEST_P(EverySequenceTest, KeepsThePromises) {
  const size_t length = NumberFromEnvironment("TIERFS_CRASH_ALL", 0) != 0 ? kLongestSequence : 1;
  std::vector<Trial> trials;
  size_t count = 0;
  for (const Sequence& sequence : AllSequences(length)) {
    if (count++ % kParts != GetParam()) continue;
    trials.push_back({.sequence = sequence, .all_crashes = sequence.size() < kLongestSequence});
  }
  RunAll(trials);
}

INSTANTIATE_TEST_SUITE_P(Parts, EverySequenceTest, testing::Range<size_t>(0, kParts));

TEST(PowerLossTest, RewritesAfterAnFsyncAndRenamesThatWaitForEachOther) {
  const Step put{Kind::kPut, "a"};
  RunAll({{.sequence = {{Kind::kPut, "a", "", true}, put, put}, .all_crashes = true},
          {.sequence = {{Kind::kPut, "b"}, {Kind::kRename, "a", "d/c"}, {Kind::kRename, "b", "a"}}}});
}

TEST(PowerLossTest, ASampleInEachSetup) {
  const std::vector<Sequence> all = AllSequences(kLongestSequence);
  std::mt19937_64 random(NumberFromEnvironment("TIERFS_TEST_SEED", 1));
  std::vector<Trial> trials(NumberFromEnvironment("TIERFS_CRASH_SAMPLE", 36));
  for (size_t i = 0; i < trials.size(); ++i) {
    trials[i] = {.sequence = all[random() % all.size()], .setup = static_cast<test::Setup>(i % kSetups)};
  }
  RunAll(trials);
}

TEST(PowerLossTest, SharedBlocksThatAreSyncedChangedAndRemoved) {
  const Step twin{Kind::kPut, "a"};
  for (const test::Setup setup : {test::Setup::kPacked, test::Setup::kPackedDisk}) {
    std::vector<Trial> trials;
    for (const Step& last :
         {Step{Kind::kPatch, "b", "", true}, Step{Kind::kRemove, "b"}, Step{Kind::kPatch, "a", "", true}})
      trials.push_back({.sequence = {{Kind::kPut, "b"}, twin, last}, .setup = setup});
    const Tally tally = RunAll(trials);
    EXPECT_GT(tally.compressed_bytes, 0);
    EXPECT_GT(tally.shared_bytes, 0);
  }
}

class RemovedSyncTest : public testing::TestWithParam<SyncKind> {};

// EverySequenceTest shows that the same trial passes with all its syncs.
TEST_P(RemovedSyncTest, IsCaught) {
  Tally tally;
  const Result<> result = RunTrial(
      {.sequence = {{Kind::kPut, "b", "", true}}, .all_crashes = true, .ignored = GetParam()}, tally);
  EXPECT_EQ(result.code(), EPROTO);
}

INSTANTIATE_TEST_SUITE_P(Syncs, RemovedSyncTest,
                         testing::Values(SyncKind{kRecords, false}, SyncKind{kRecords, true},
                                         SyncKind{kDiskPool, false}, SyncKind{kDiskPool, true},
                                         SyncKind{kBacking, false}, SyncKind{kBacking, true}));

}  // namespace
}  // namespace tierfs::test
