#include <gtest/gtest.h>

#include "metad/store/records.h"
#include "prefetch/history_store.h"
#include "test/prefetch/job.h"
#include "test/support/temp_dir.h"

namespace tierfs::prefetch {
namespace {

TEST(Auditor, KeepsFrequencyRecencyAndPredecessor) {
  Job job("");
  job.ReadBlocks({5, 9, 5, 2});
  const Heatmap heatmap = job.auditor.HeatmapOf(Job::kFile);
  ASSERT_EQ(heatmap.size(), 3U);
  EXPECT_EQ(heatmap.at(5).heat.references, 2U);
  EXPECT_EQ(heatmap.at(5).predecessor, 9);
  EXPECT_EQ(heatmap.at(2).predecessor, 5);
  EXPECT_GT(heatmap.at(5).heat.Score(job.now), heatmap.at(2).heat.Score(job.now));
  EXPECT_GT(heatmap.at(2).heat.Score(job.now), heatmap.at(9).heat.Score(job.now));
}

TEST(Auditor, CountsAPassOfSmallReadsOnceAndNothingPastTheEnd) {
  Job job("");
  job.step_seconds = 1e-4;
  job.Open(Job::kFile, kMiB + 1);
  for (uint64_t offset = 0; offset < 3 * kMiB; offset += 12 * kKiB) job.Read(offset, 12 * kKiB);
  const Heatmap heatmap = job.auditor.HeatmapOf(Job::kFile);
  ASSERT_EQ(heatmap.size(), 2U);
  EXPECT_EQ(heatmap.at(0).heat.references, 1U);
  EXPECT_EQ(heatmap.at(0).blocks, 0xFFFF);
  EXPECT_EQ(heatmap.at(1).blocks, 1);
}

TEST(Auditor, StoresOnlyEndedEpochsThatHadReads) {
  Job job("");
  job.ReadBlocks({});
  job.Open(3);
  job.Read(0, kMiB);
  job.auditor.PassOnHistories(false);
  EXPECT_EQ(job.stored.size(), 0U);
  job.Close();
  job.Open(4);
  job.Read(0, kMiB);
  job.auditor.PassOnHistories(false);
  EXPECT_EQ(job.stored.size(), 1U);
  EXPECT_EQ(job.stored[3].next_file, 4U);
  job.auditor.PassOnHistories(true);
  EXPECT_EQ(job.stored.size(), 2U);
}

TEST(Auditor, PassesOnChangedScoresWhenAskedOrWhenMany) {
  Job job("");
  job.ReadBlocks({1, 2, 1});
  EXPECT_EQ(job.warmed.size(), 0U);
  job.auditor.PassOnScores();
  EXPECT_EQ(job.warmed, std::vector<uint64_t>{1});
  job.ReadBlocks(std::vector<uint64_t>(100, 2));
  EXPECT_EQ(job.warmed.size(), 65U);
}

TEST(Auditor, DropsTheColdestSegmentsAndTheOldestFiles) {
  Job job("", {}, {.segments_per_file = 64, .items = 1000});
  job.ReadBlocks(std::vector<uint64_t>(10, 3));
  job.Open();
  for (uint64_t block = 100; block < 600; ++block) job.Read(block * kMiB, kMiB);
  EXPECT_LE(job.auditor.HeatmapOf(Job::kFile).size(), 64U);
  for (int file = 0; file < 500; ++file) job.ReadFile(std::to_string(file));
  EXPECT_LE(job.auditor.items(), 1000U);
  ASSERT_TRUE(job.stored.contains(Job::kFile));
  job.ReadBlocks({3});
  EXPECT_EQ(job.auditor.HeatmapOf(Job::kFile).at(3).heat.references, 11U);
}

TEST(RunLog, IsBoundedAndKeepsPositions) {
  RunLog log;
  const auto add = [&](uint64_t block) { log.Add({block * kMiB, (block * kMiB) + 1}, kMiB); };
  for (uint64_t block = 0; block < 3 * RunLog::kMostRuns; ++block) add(block);
  EXPECT_LE(log.size(), RunLog::kMostRuns);
  add(0);
  EXPECT_EQ(log.earlier(), std::nullopt);
  add((3 * RunLog::kMostRuns) - 5);
  EXPECT_EQ(log.earlier(), (3 * RunLog::kMostRuns) - 5);
}

History SomeHistory() {
  Job job("");
  job.ReadBlocks({1, 8});
  job.ReadBlocks({5, 9, 5, 2});
  job.now += 5;
  job.Open(77);
  job.auditor.PassOnHistories(false);
  return job.stored[Job::kFile];
}

TEST(StoredHistory, ComesBackWhole) {
  const History before = SomeHistory();
  const std::optional<History> after = DecodeHistory(EncodeHistory(before), kMiB);
  ASSERT_TRUE(after);
  EXPECT_EQ(after->next_file, 77U);
  ASSERT_EQ(after->heatmap.size(), 5U);
  for (const auto& [index, segment] : before.heatmap) {
    EXPECT_EQ(after->heatmap.at(index).predecessor, segment.predecessor);
    EXPECT_EQ(after->heatmap.at(index).blocks, segment.blocks);
    EXPECT_NEAR(after->heatmap.at(index).heat.Score(1010), segment.heat.Score(1010), 0.1);
  }
  ASSERT_EQ(after->runs.size(), 6U);
  EXPECT_EQ(after->runs[3], (Range{9 * kMiB, 10 * kMiB}));
  EXPECT_EQ(after->runs.epoch(), 2U);
}

TEST(StoredHistory, DamageIsRefusedOrHarmless) {
  const std::string bytes = EncodeHistory(SomeHistory());
  for (size_t at = 0; at < bytes.size(); ++at) {
    EXPECT_FALSE(DecodeHistory(bytes.substr(0, at), kMiB)) << at;
    for (const char value : {'\0', '\x7F', '\xFF'}) {
      std::string damaged = bytes;
      damaged[at] = value;
      Job job("learned-order");
      job.stored[Job::kFile] = DecodeHistory(damaged, kMiB).value_or(History());
      job.ReadBlocks({5, 9, 5, 2});
      for (const Forecast& forecast : job.forecasts) EXPECT_LE(forecast.range.end, Job::kFileBytes);
    }
  }
}

TEST(StoredHistory, StaysWithinItsBoundAcrossRestartsAndTheOldestGo) {
  constexpr uint64_t kBound = 32 * kKiB;
  const test::TempDir dir;
  const auto store = metad::Store::Open(dir.path() / "records", metad::Store::Access::kReadWrite);
  ASSERT_TRUE(store);
  const History history = SomeHistory();
  for (FileId first = 0; first < 1000; first += 20) {
    HistoryStore histories(**store, kMiB, kBound);
    for (FileId file = first; file < first + 20; ++file) histories.Put(file, history);
    uint64_t bytes = 0;
    ASSERT_TRUE(
        (*store)->Scan(metad::Key(metad::Table::kHeat), [&](std::string_view key, std::string_view value) {
          bytes += key.size() + value.size();
          return Result<>();
        }));
    EXPECT_LE(bytes, kBound);
  }
  HistoryStore histories(**store, kMiB, kBound);
  for (int again = 0; again < 500; ++again) histories.Put(999, history);
  for (FileId file = 970; file < 1000; ++file) EXPECT_TRUE(histories.Get(file)) << file;
  EXPECT_FALSE(histories.Get(0));
}

}  // namespace
}  // namespace tierfs::prefetch
