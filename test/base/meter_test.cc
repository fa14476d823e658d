#include "base/meter/meter.h"

#include <gmock/gmock.h>

#include <thread>

#include "base/meter/request.h"

namespace tierfs::meter {
namespace {

using namespace std::chrono_literals;
using testing::Each;

Instant At(Duration time) { return Instant(1h + time); }

TEST(Meter, CountsOnlyTheTimeOfRequests) {
  Meter meter;
  meter.Begin(Cause::kSync, At(1s));
  meter.End({Cause::kSync}, Cause::kSync, 0, At(3s));
  const Totals totals = meter.Read(At(10s));
  EXPECT_EQ(totals.blocked[Cause::kSync], 2s);
  EXPECT_EQ(totals.blocked.all(), 2s);
  EXPECT_EQ(totals.requests, 1);
}

TEST(Meter, OverlappingRequestsShareTheirTime) {
  Meter meter;
  for (const Cause cause : {Cause::kRead, Cause::kRead, Cause::kRead, Cause::kSync})
    meter.Begin(cause, At(0s));
  const Blocked blocked = meter.Read(At(4s)).blocked;
  EXPECT_EQ(blocked[Cause::kRead], 3s);
  EXPECT_EQ(blocked[Cause::kSync], 1s);
}

TEST(Meter, AWriteThatWaitsForRoomIsStillAWrite) {
  Meter meter;
  meter.Begin(Cause::kWrite, At(0s));
  meter.Change(Cause::kWrite, Cause::kRoom, At(1s));
  meter.End({Cause::kWrite, 7, 0}, Cause::kRoom, 100, At(6s));
  const Totals totals = meter.Read(At(9s));
  EXPECT_EQ(totals.blocked[Cause::kWrite], 1s);
  EXPECT_EQ(totals.blocked[Cause::kRoom], 5s);
  EXPECT_EQ(totals.written_bytes, 100);
  EXPECT_EQ(meter.BusiestFiles(5).at(0).file, 7);
}

TEST(Meter, ClockReadingsOutOfOrderCountNothingTwice) {
  Meter meter;
  meter.Begin(Cause::kRead, At(0s));
  meter.Read(At(5s));
  meter.Begin(Cause::kRead, At(4s));
  EXPECT_EQ(meter.Read(At(6s)).blocked.all(), 6s);
}

TEST(Meter, EachFileGetsItsShareOfTheTime) {
  Meter meter;
  const Duration first = meter.Begin(Cause::kNames, At(0s));
  const Duration second = meter.Begin(Cause::kRead, At(2s));
  meter.End({.file = 7, .look = Demand::Look::kPlain}, Cause::kNames, 0, At(4s), first);
  meter.End({Cause::kRead, 8}, Cause::kRead, 100, At(9s), second);
  const WorkByFile work = meter.TakeWork();
  EXPECT_EQ(work.at(7).work.looking, 3s);
  EXPECT_EQ(work.at(8).work.blocked, 6s);
  EXPECT_EQ(work.at(8).work.looking, 0s);
  EXPECT_EQ(work.at(8).work.read_bytes, 100);
  EXPECT_TRUE(meter.TakeWork().empty());
}

TEST(Meter, FilesBeyondItsRoomCountAsOne) {
  Meter meter;
  for (uint64_t file = 1; file <= Meter::kMostRecentFiles + 5; ++file) {
    meter.Begin(Cause::kNames, At(0s));
    meter.End({.file = file}, Cause::kNames, 0, At(0s));
  }
  EXPECT_EQ(meter.TakeWork().at(0).work.requests, 5);
}

TEST(Request, EndsAtItsAnswer) {
  Meter meter;
  const Demand demand{Cause::kRead, 7, 0};
  const Request request(meter, demand);
  const Waiting waiting(Cause::kBackingRead);
  NoteAnswer(10);
  NoteAnswer(10);
  const Totals answered = meter.Read(Clock::Now());
  EXPECT_EQ(answered.read_bytes, 10);
  EXPECT_EQ(meter.Read(Clock::Now() + 1h), answered);
}

TEST(Request, ConcurrentOnesAddUpToNoMoreThanTheTime) {
  Meter meter;
  const Instant start = Clock::Now();
  std::vector<std::jthread> threads;
  for (uint64_t file = 1; file <= 4; ++file) {
    threads.emplace_back([&meter, file] {
      for (uint64_t offset = 0; offset < 20'000; ++offset) {
        const Demand demand{Cause::kWrite, file, offset};
        const Request request(meter, demand);
        const Waiting waiting(Cause::kRoom);
        NoteAnswer(1);
      }
    });
  }
  threads.clear();
  const Totals totals = meter.Read(Clock::Now() + 1h);
  EXPECT_EQ(totals.written_bytes, 80'000);
  EXPECT_LE(totals.blocked.all(), Clock::Now() - start);
}

TEST(FileUse, CellsGrowAndKeepEveryByteInItsPlace) {
  FileUse use;
  use.Add(true, 0, 64 * kMiB);
  EXPECT_EQ(use.cell_bytes, kMiB);
  EXPECT_THAT(use.written, Each(kMiB));
  use.Add(false, (128 * kMiB) - 1, 1);
  EXPECT_EQ(use.cell_bytes, 2 * kMiB);
  EXPECT_EQ(use.written[31], 2 * kMiB);
  EXPECT_EQ(use.written[32], 0);
  EXPECT_EQ(use.read[63], 1);
  use.Add(false, INT64_MAX - 1, 1);
  EXPECT_EQ(use.written[0], 64 * kMiB);
  EXPECT_EQ(use.read_bytes(), 2);
}

TEST(FileUse, NodesWithOtherCellsAddUp) {
  FileUse near;
  FileUse far;
  near.Add(true, 0, kMiB);
  far.Add(true, 63 * kMiB, kMiB);
  FileUse other_way = far;
  other_way.Add(near);
  near.Add(far);
  EXPECT_EQ(near.written.front(), kMiB);
  EXPECT_EQ(near.written.back(), kMiB);
  EXPECT_EQ(other_way.written, near.written);
}

TEST(FileTally, FindsTheBusiestAmongAMillion) {
  constexpr uint64_t kEarly = 1;
  constexpr uint64_t kSteady = 2;
  constexpr uint64_t kLate = 3;
  FileTally tally;
  tally.Add(kEarly, true, 0, 3 * kMiB);
  for (uint64_t file = 10; file < 1'000'000; ++file) {
    tally.Add(file, true, 0, 100 * kKiB);
    // Each read is smaller than any other file, and the first comes when the table is full.
    if (file > 1000 && file % 10 == 0) tally.Add(kSteady, false, 0, 4 * kKiB);
    ASSERT_LE(tally.size(), FileTally::kCapacity);
  }
  tally.Add(kLate, false, 0, 2 * kMiB);
  const std::vector<FileUse> busiest = tally.Busiest(3);
  EXPECT_THAT((std::array{busiest[0].file, busiest[1].file, busiest[2].file}),
              testing::ElementsAre(kSteady, kEarly, kLate));
  EXPECT_EQ(busiest[1].written_bytes(), 3 * kMiB);
}

}  // namespace
}  // namespace tierfs::meter
