#include <fmt/core.h>
#include <gtest/gtest.h>

#include <numeric>
#include <random>

#include "test/prefetch/job.h"

namespace tierfs::prefetch {
namespace {

using Blocks = std::vector<uint64_t>;

Blocks Steps(int64_t first, int64_t step, int64_t count) {
  Blocks blocks;
  for (int64_t index = 0; index < count; ++index) blocks.push_back(first + (index * step));
  return blocks;
}

Blocks Shuffled(int64_t count, unsigned seed) {
  Blocks blocks = Steps(0, 1, count);
  std::ranges::shuffle(blocks, std::mt19937(seed));
  return blocks;
}

TEST(Predictors, EachHasAForecasterNumber) {
  // The last is that of announcements.
  EXPECT_LT(AllPredictors().size(), placement::kMostForecasters);
}

TEST(Predictors, FetchLittleForRandomReads) {
  for (const PredictorKind& kind : AllPredictors()) {
    Job job(kind.name);
    Blocks blocks = Shuffled(16384, 1);
    blocks.resize(1000);
    job.ReadBlocks(blocks, 64 * kKiB);
    EXPECT_LE(job.unread_bytes(), 1000 * 64 * kKiB / 50) << kind.name;
  }
}

TEST(Predictors, FetchLittleForAShuffleOfFewSegments) {
  for (const PredictorKind& kind : AllPredictors()) {
    size_t forecasts = 0;
    for (unsigned seed = 0; seed < 10; ++seed) {
      Job job(kind.name);
      job.Open(Job::kFile, 200 * kMiB);
      for (const uint64_t block : Shuffled(200, seed)) job.Read(block * kMiB, kMiB);
      forecasts += job.forecasts.size();
    }
    EXPECT_LE(forecasts, 2000U / 50) << kind.name;
  }
}

TEST(Predictors, OfferNothingForAWarmFileOrWhenTurnedOff) {
  for (const PredictorKind& kind : AllPredictors()) {
    for (const bool warm : {true, false}) {
      Job job(kind.name);
      (warm ? job.cold : job.predicts) = false;
      for (int pass = 0; pass < 2; ++pass) job.ReadBlocks(Steps(0, 1, 20));
      job.ReadBlocks(Steps(500, -3, 20));
      EXPECT_EQ(job.forecasts.size(), 0U) << kind.name;
    }
  }
}

TEST(Forward, BeginsAtOnceAtTheStartAndStopsAtTheEnd) {
  Job job("forward");
  job.ReadBlocks(Steps(0, 1, 1024));
  EXPECT_EQ(job.missed_reads, 1U);
  EXPECT_EQ(job.unread_bytes(), 0U);
}

TEST(Forward, WithdrawsWhatLiesBeyondAPassWhenItsReaderGoesBack) {
  Job job("forward");
  job.Open();
  for (const uint64_t block : Steps(16, 1, 8)) job.Read(block * kMiB, kMiB);
  ASSERT_GT(job.unread_bytes(), 0U);
  job.Evict();
  job.unread[Job::kFile].Add({24 * kMiB, 25 * kMiB});
  for (const uint64_t block : Steps(16, 1, 8)) job.Read(block * kMiB, kMiB);
  EXPECT_EQ(job.missed_reads, 1U);
  EXPECT_EQ(job.unread_bytes(), 0U);

  for (const uint64_t block : Steps(24, 1, 8)) job.Read(block * kMiB, kMiB);
  EXPECT_EQ(job.missed_reads, 2U) << "a pass that goes further is followed again";
}

TEST(Forward, SparesWhatWasReadUntilThatOutgrowsTheTiers) {
  Job job("forward", {.room_bytes = 16 * kMiB});
  job.Open();
  for (const uint64_t block : Steps(0, 1, 16)) job.Read(block * kMiB, kMiB);
  EXPECT_EQ(job.missed_reads, 1U);
  EXPECT_EQ(job.unread_bytes(), kMiB);
  for (const uint64_t block : Steps(16, 1, 40)) job.Read(block * kMiB, kMiB);
  EXPECT_EQ(job.missed_reads, 1U);
}

TEST(Forward, BelievesAProgramAsSoonAmongOthersAsAlone) {
  Job job("forward");
  job.Open(Job::kFile, 64 * kMiB);
  for (uint64_t block = 0; block < 12; ++block) {
    for (uint32_t reader = 1; reader <= 3; ++reader) job.Read(((reader * 16) + block) * kMiB, kMiB, reader);
  }
  EXPECT_EQ(job.missed_reads, 3U * 4);
}

TEST(Forward, KeepsAStreamWhoseStartAnotherProgramReads) {
  Job job("forward");
  job.Open();
  for (const uint64_t block : Steps(0, 1, 8)) job.Read(block * kMiB, kMiB, 1);
  job.Read(0, kMiB, 2);
  EXPECT_TRUE(job.unread[Job::kFile].Overlaps({8 * kMiB, 9 * kMiB}));
}

TEST(Forward, IgnoresALookAtAHeader) {
  Job job("forward");
  job.ReadBlocks({0, 1, 2, 3}, 16 * kKiB);
  EXPECT_EQ(job.forecasts.size(), 0U);
}

TEST(Forward, FollowsManyStreamsAmongRandomReads) {
  Job job("forward");
  std::mt19937 random(2);
  job.Open();
  for (uint64_t block = 0; block < 40; ++block) {
    for (uint64_t stream = 1; stream <= 8; ++stream) job.Read(((stream * 64) + block) * kMiB, kMiB);
    for (int stray = 0; stray < 4; ++stray)
      job.Read((700 * kMiB) + (random() % 65536 * kPageBytes), kPageBytes);
  }
  EXPECT_EQ(job.missed_reads, (8U * 4) + (40 * 4));
}

TEST(Forward, SurvivesRequestsOutOfOrder) {
  Job job("forward");
  Blocks blocks = Steps(0, 1, 100);
  for (size_t at = 20; at < 90; at += 10) std::swap(blocks[at], blocks[at + 1]);
  job.ReadBlocks(blocks);
  EXPECT_EQ(job.missed_reads, 1U);
}

TEST(Forward, OffersAgainWhatWasRefused) {
  Job job("forward");
  job.accepts = false;
  job.Open();
  for (uint64_t block = 0; block < 10; ++block) {
    job.accepts = block == 9;
    job.Read(block * kMiB, kMiB);
  }
  EXPECT_EQ(job.unread[Job::kFile].Span().begin, 10 * kMiB);
  EXPECT_EQ(job.unread[Job::kFile].count(), 1U);
}

uint64_t DistanceFor(double latency_seconds, double step_seconds, uint64_t far_bytes = kGiB) {
  Job job("forward", {.backing = {latency_seconds, 1e9}, .near_bytes = 4 * kMiB, .far_bytes = far_bytes});
  job.step_seconds = step_seconds;
  job.ReadBlocks(Steps(0, 1, 200));
  return job.unread_bytes() / kMiB;
}

TEST(Forward, DistanceFollowsLatencyAndPaceWithinTheTiers) {
  EXPECT_EQ(DistanceFor(0.001, 0.005), 4U);
  EXPECT_EQ(DistanceFor(0.05, 0.005), 41U);
  EXPECT_EQ(DistanceFor(0.05, 0.01), 21U);
  EXPECT_EQ(DistanceFor(0.05, 0.005, 16 * kMiB), 16U);
}

TEST(Forward, FillsThePausesOfABurstyReader) {
  Job job("forward");
  job.Open();
  for (uint64_t block = 0; block < 120; ++block) {
    job.step_seconds = block % 40 == 39 ? 1 : 0.01;
    job.Read(block * kMiB, kMiB);
  }
  EXPECT_EQ(job.unread_bytes(), 40 * kMiB);
}

TEST(Forward, GoesFarFirstAndThenNearForFree) {
  Job job("forward", {.backing = {0.05, 1e9}, .near_bytes = 4 * kMiB});
  job.ReadBlocks(Steps(0, 1, 200));
  std::vector<std::pair<bool, uint64_t>> offers;
  for (const Forecast& forecast : job.forecasts) {
    if (forecast.range.begin == 150 * kMiB) offers.emplace_back(forecast.far, forecast.likely_bytes);
  }
  EXPECT_EQ(offers, (decltype(offers){{true, kMiB}, {false, 0}}));
}

TEST(Strided, FollowsABackwardStreamToTheStart) {
  for (const uint64_t size : {kMiB, 8 * kKiB}) {
    Job job("strided");
    job.ReadBlocks(Steps(999, -1, 1000), size);
    EXPECT_EQ(job.missed_reads, 3U);
    EXPECT_EQ(job.unread_bytes(), 0U);
    EXPECT_LE(job.forecasts.size(), (1000 * size / (128 * kKiB)));
  }
}

TEST(Strided, FetchesOnlyTheRuns) {
  Job job("strided");
  job.Open();
  for (uint64_t start = 0; start < kGiB; start += 4 * kMiB) {
    job.Read(start, 64 * kKiB);
    job.Read(start + (64 * kKiB), start == 0 ? kMiB : 64 * kKiB);
  }
  EXPECT_EQ(job.missed_reads, 6U);
  EXPECT_EQ(job.unread_bytes(), 0U);
}

TEST(Strided, FollowsRecordsThatAreNotWholePages) {
  Job job("strided");
  job.Open();
  for (uint64_t start = 0; start < 200'000'000; start += 1'000'000) {
    const uint64_t begin = RoundDown(start, kPageBytes);
    job.Read(begin, RoundUp(start + 200'000, kPageBytes) - begin);
  }
  EXPECT_EQ(job.missed_reads, 3U);
}

TEST(Strided, FollowsInterleavedStreamsOfOneProgramAndOfMany) {
  Job one("strided");
  one.Open();
  for (uint64_t step = 0; step < 50; ++step) {
    for (const uint64_t block : {3 * step, 1000 - (2 * step), 300 + (5 * step)}) one.Read(block * kMiB, kMiB);
  }
  EXPECT_EQ(one.missed_reads, 9U);

  Job many("strided");
  std::mt19937 random(3);
  std::array<uint64_t, 16> steps{};
  many.Open();
  for (int turn = 0; turn < 600; ++turn) {
    const uint32_t reader = random() % steps.size();
    many.Read(((steps[reader]++ * steps.size()) + reader) * kMiB, kMiB, reader);
  }
  EXPECT_EQ(many.missed_reads, 3 * steps.size());
}

TEST(Strided, OutlivesAnOpenForEachRead) {
  Job job("strided");
  for (const uint64_t block : Steps(0, 7, 50)) job.ReadBlocks({block});
  EXPECT_EQ(job.missed_reads, 3U);
}

TEST(LearnedOrder, RepeatsAnEpochFromItsFirstReadToItsLast) {
  Job job("learned-order");
  job.ReadBlocks(Shuffled(300, 4));
  EXPECT_EQ(job.forecasts.size(), 0U);
  job.ReadBlocks({});
  job.Evict();
  job.ReadBlocks(Shuffled(300, 4));
  EXPECT_EQ(job.missed_reads, 1U);
  EXPECT_EQ(job.unread_bytes(), 0U);
}

TEST(LearnedOrder, RepeatsWithinAnEpoch) {
  Job job("learned-order");
  job.Open();
  for (int pass = 0; pass < 4; ++pass) {
    for (const uint64_t block : Shuffled(200, 5)) job.Read(block * kMiB, 64 * kKiB);
  }
  EXPECT_EQ(job.missed_reads, 202U);
}

TEST(LearnedOrder, BearsWithReadsThatTheKernelHides) {
  Job job("learned-order");
  Blocks first = Shuffled(300, 6);
  Blocks second = first;
  for (size_t at = 280; at > 20; at -= 20) {
    first.erase(first.begin() + static_cast<ptrdiff_t>(at));
    second.erase(second.begin() + static_cast<ptrdiff_t>(at) - 10);
  }
  job.ReadBlocks(first);
  job.Evict();
  job.ReadBlocks(second);
  EXPECT_EQ(job.missed_reads, 1U + 13);
}

TEST(LearnedOrder, IsNotFooledByAnotherShuffle) {
  Job job("learned-order");
  job.ReadBlocks(Shuffled(1000, 7));
  job.ReadBlocks(Shuffled(1000, 8));
  EXPECT_LE(job.forecasts.size(), 20U);
}

TEST(HotSegments, FetchesAtOpenWhatWasReadIfItFits) {
  Job job("hot-segments");
  job.ReadBlocks({40, 7000, 41}, 64 * kKiB);
  job.Evict();
  job.ReadBlocks({7000, 41, 40}, 64 * kKiB);
  EXPECT_EQ(job.missed_reads, 0U);
  EXPECT_EQ(job.unread_bytes(), 0U);
}

TEST(HotSegments, OtherwiseFetchesWhatStandsOutHottestHighest) {
  Job job("hot-segments", {.near_bytes = kMiB, .far_bytes = 8 * kMiB});
  for (int pass = 0; pass < 2; ++pass) job.ReadBlocks(Steps(0, 1, 100));
  job.ReadBlocks({9, 50, 9, 50, 50});
  job.Evict();
  job.Open();
  ASSERT_EQ(job.forecasts.size(), 2U);
  EXPECT_EQ(job.forecasts[0].range, (Range{50 * kMiB, 51 * kMiB}));
  EXPECT_FALSE(job.forecasts[0].far);
  EXPECT_EQ(job.forecasts[1].range, (Range{9 * kMiB, 10 * kMiB}));
  EXPECT_TRUE(job.forecasts[1].far);
}

size_t MissesOfSeries(const std::vector<std::string>& formats, const Blocks& numbers) {
  Job job("numbered-files");
  std::vector<std::string> paths;
  for (const uint64_t number : numbers) {
    for (const std::string& format : formats)
      job.Add(paths.emplace_back(fmt::format(fmt::runtime(format), number)));
  }
  for (const std::string& path : paths) job.ReadFile(path);
  return job.missed_reads;
}

TEST(NumberedFiles, CountsInAnyRunOfDigits) {
  EXPECT_EQ(MissesOfSeries({"frame_{}.raw"}, Steps(0, 1, 120)), 2U);
  EXPECT_EQ(MissesOfSeries({"d/run7_{:04}.h5"}, Steps(95, 1, 50)), 2U);
  EXPECT_EQ(MissesOfSeries({"{}"}, Steps(0, 250, 50)), 3U);
  EXPECT_EQ(MissesOfSeries({"t{:03}_x1"}, Steps(120, -1, 121)), 3U);
  // Until t99 it looks padded.
  EXPECT_EQ(MissesOfSeries({"t{}_x1"}, Steps(120, -1, 121)), 5U);
  EXPECT_EQ(MissesOfSeries({"a{}.img", "a{}.hdr", "d/a{}.img"}, Steps(0, 1, 40)), 6U);
  EXPECT_EQ(MissesOfSeries({"99999999999999999999{}"}, Steps(0, 1, 5)), 5U);
}

TEST(NumberedFiles, FetchesAsMuchAsTheJobReads) {
  Job job("numbered-files");
  for (int number = 0; number < 20; ++number) job.ReadFile(fmt::format("f{}", number), 16 * kKiB, kGiB);
  EXPECT_EQ(job.forecasts.back().range, (Range{0, 16 * kKiB}));
}

TEST(NumberedFiles, LooksNoFurtherThanALookupIsBelieved) {
  Job job("numbered-files");
  job.step_seconds = 0.09;
  for (int number = 0; number <= 50; ++number) job.ReadFile(fmt::format("f{}", number));
  EXPECT_EQ(job.forecasts.back().name.name, "f55");
}

TEST(LearnedFiles, RepeatsAnOrderFromStoredHistories) {
  Job first("learned-files");
  for (const uint64_t number : Shuffled(100, 9)) first.ReadFile(fmt::format("f{}", number));
  EXPECT_EQ(first.forecasts.size(), 0U);
  first.auditor.PassOnHistories(false);

  Job second("learned-files");
  second.stored = first.stored;
  for (const uint64_t number : Shuffled(100, 9)) second.ReadFile(fmt::format("f{}", number));
  EXPECT_EQ(second.missed_reads, 2U);
}

// Each directory has the files a, m and z, and those above the deepest have three subdirectories among them.
void WalkTree(Job& job, const std::string& path, int depth, bool reads, bool files_first) {
  if (reads) job.List(path);
  std::vector<std::string> names{"a", "d1", "d2", "m", "n3", "z"};
  if (files_first) std::ranges::stable_sort(names, {}, &std::string::size);
  for (const std::string& name : names) {
    const std::string below = fmt::format("{}/{}", path, name);
    if (name.size() > 1 && depth > 0) WalkTree(job, below, depth - 1, reads, files_first);
    if (name.size() == 1) reads ? job.ReadFile(below) : void(job.Add(below));
  }
}

TEST(ListedFiles, WalksATreeAheadOfTheJob) {
  for (const bool files_first : {false, true}) {
    Job job("listed-files");
    WalkTree(job, "top", 4, false, false);
    job.Add("elsewhere/a");
    WalkTree(job, "top", 4, true, files_first);
    EXPECT_LE(job.missed_reads, 6U) << files_first;
    EXPECT_EQ(job.unread.size(), 363U) << files_first;
  }
}

TEST(ListedFiles, AllowsSmallSkipsAndStaysOutOfSubdirectories) {
  Job job("listed-files");
  for (int number = 100; number < 300; ++number) job.Add(fmt::format("d/{}", number));
  const FileId below = job.Add("d/200x/f");
  job.List("d");
  for (int number = 100; number < 300; number += number % 7 == 0 ? 3 : 1)
    job.ReadFile(fmt::format("d/{}", number));
  EXPECT_LE(job.missed_reads, 3U);
  EXPECT_FALSE(job.unread.contains(below));
}

TEST(SmallFiles, FetchesTheLikeOfThoseThatWereReadInAnyOrder) {
  Job job("small-files");
  for (int number = 0; number < 40; ++number) job.Add(fmt::format("d/{}.pyc", number));
  const FileId source = job.Add("d/0.c");
  for (const uint64_t number : Shuffled(40, 10)) job.ReadFile(fmt::format("d/{}.pyc", number));
  EXPECT_LE(job.missed_reads, 10U);
  EXPECT_FALSE(job.unread.contains(source));
}

TEST(SmallFiles, FetchesLittleForAJobThatKeepsToAFewFiles) {
  Job job("small-files");
  for (int number = 0; number < 400; ++number) job.Add(fmt::format("d/{}", number));
  for (int round = 0; round < 20; ++round, job.now += 2) {
    for (const char* path : {"d/7", "d/300"}) job.ReadFile(path);
  }
  EXPECT_LE(job.forecasts.size(), 10U);
}

TEST(ListedFiles, NeedsAListingAndAnOrder) {
  for (const bool lists : {false, true}) {
    Job job("listed-files");
    for (int number = 1000; number < 2000; ++number) job.Add(fmt::format("d/{}", number));
    if (lists) job.List("d");
    for (const uint64_t number : lists ? Shuffled(1000, 10) : Steps(0, 1, 1000))
      job.ReadFile(fmt::format("d/{}", 1000 + number));
    EXPECT_LE(job.forecasts.size(), lists ? 30U : 0U);
  }
}

}  // namespace
}  // namespace tierfs::prefetch
