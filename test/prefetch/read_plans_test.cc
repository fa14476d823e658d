#include "prefetch/read_plans.h"

#include <gmock/gmock.h>

#include "base/bytes.h"

namespace tierfs::prefetch {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

class PlannedReads : public testing::Test {
 protected:
  static constexpr FileId kFile = 7;
  using Blocks = std::vector<uint64_t>;

  static Range Block(uint64_t block) { return Range{0, kMiB}.Shifted(block * kMiB); }

  void Announce(const Blocks& blocks, ReadPlans::PlanId plan = 1) {
    std::vector<Range> ranges(blocks.size());
    std::ranges::transform(blocks, ranges.begin(), Block);
    ASSERT_TRUE(plans_.Add(plan, kFile, ranges, now_).ok());
  }
  // In an order with no pattern.
  static Blocks Scattered(uint64_t count) {
    Blocks blocks;
    for (uint64_t at = 0; at < count; ++at) blocks.push_back(at * at % 1009 + 1009 * (at % 7) + 10000 * at);
    return blocks;
  }
  void Read(const Blocks& blocks) {
    for (const uint64_t block : blocks) plans_.NoteRead(kFile, Block(block), now_);
  }
  // Fetches all that a window of four blocks allows.
  Blocks Fetched() {
    Blocks blocks;
    while (const auto fetch = plans_.Start(4 * kMiB)) {
      blocks.push_back(fetch->range.begin / kMiB);
      plans_.Finish(*fetch, fetch->range.size(), now_);
    }
    return blocks;
  }
  Blocks Unneeded() {
    Blocks blocks;
    for (const auto& [file, index] : plans_.TakeUnneeded()) blocks.push_back(index);
    return blocks;
  }

  ReadPlans plans_{kMiB};
  Instant now_ = Instant() + std::chrono::hours(1);
};

TEST_F(PlannedReads, TheWindowMovesWithTheReader) {
  Announce({9, 2, 7, 4, 0, 5, 8});
  EXPECT_THAT(Fetched(), ElementsAre(9, 2, 7, 4));
  plans_.NoteRead(kFile, {9 * kMiB, 9 * kMiB + 100}, now_);
  EXPECT_THAT(Fetched(), IsEmpty());
  plans_.NoteRead(kFile, {9 * kMiB + 100, 10 * kMiB}, now_);
  EXPECT_THAT(Fetched(), ElementsAre(0));
  EXPECT_FALSE(plans_.NoteRead(kFile, Block(3), now_));
  EXPECT_FALSE(plans_.NoteRead(kFile + 1, Block(2), now_));
  Read({2, 7});
  EXPECT_THAT(Fetched(), ElementsAre(5, 8));
  EXPECT_THAT(Unneeded(), IsEmpty());
  Read({4, 0});
  EXPECT_THAT(Unneeded(), ElementsAre(9));
}

TEST_F(PlannedReads, ReadAheadIsNotTakenForTheReader) {
  Announce({10, 20, 30, 40, 50, 60, 70, 11, 21, 31, 41, 80});
  Blocks fetched = Fetched();
  for (const uint64_t block : {10, 20, 30, 40}) {
    Read({block, block + 1});
    for (const uint64_t more : Fetched()) fetched.push_back(more);
  }
  EXPECT_THAT(fetched, ElementsAre(10, 20, 30, 40, 50, 60, 70, 80));
}

TEST_F(PlannedReads, AReaderIsFoundAgainAfterReadsThatWereAbsorbed) {
  const Blocks order = Scattered(500);
  Announce(order);
  EXPECT_EQ(Fetched().size(), 4);
  Read({order[450], order[30], order[200], order[100]});
  EXPECT_THAT(Fetched(), IsEmpty());
  Read({order[300], order[301], order[303], order[304], order[305]});
  EXPECT_THAT(Fetched(), ElementsAre(order[302], order[306], order[307], order[308]));
  EXPECT_THAT(Unneeded(), ElementsAre(order[0], order[1], order[2], order[3]));
}

TEST_F(PlannedReads, ReadersShareTheWindow) {
  Announce({1, 2, 3, 4}, 1);
  Announce({11, 12, 13, 14}, 2);
  EXPECT_THAT(Fetched(), ElementsAre(1, 11, 2, 12));
  plans_.Withdraw(1);
  EXPECT_THAT(Unneeded(), ElementsAre(1, 2));
  EXPECT_THAT(Fetched(), ElementsAre(13, 14));
}

TEST_F(PlannedReads, OneReadAnswersOneAnnouncement) {
  Announce({1, 2, 3, 4, 1});
  EXPECT_EQ(Fetched().size(), 4);
  Read({1});
  EXPECT_THAT(Fetched(), ElementsAre(1));
}

TEST_F(PlannedReads, TheWindowCountsTheRoomThatStepsTake) {
  const std::vector<Range> pages(100, Range{0, kPageBytes});
  ASSERT_TRUE(plans_.Add(1, kFile, pages, now_).ok());
  const ReadPlans::Fetch first = *plans_.Start(kMiB);
  EXPECT_FALSE(plans_.CanStart(kMiB));
  plans_.Finish(first, kMiB / 2, now_);
  plans_.Finish(*plans_.Start(kMiB), kMiB / 2, now_);
  EXPECT_FALSE(plans_.CanStart(kMiB));
}

TEST_F(PlannedReads, WithoutRoomItTriesAgainLater) {
  Announce({1, 2});
  plans_.Finish(*plans_.Start(kMiB), std::nullopt, now_);
  EXPECT_EQ(plans_.Age(now_), now_ + ReadPlans::kRetryAfter);
  EXPECT_THAT(Fetched(), IsEmpty());
  plans_.Age(now_ + ReadPlans::kRetryAfter);
  EXPECT_THAT(Fetched(), ElementsAre(1, 2));
}

TEST_F(PlannedReads, AnIdlePlanRestsAndIsForgotten) {
  Announce({1, 2, 3});
  EXPECT_EQ(Fetched().size(), 3);
  plans_.Age(now_ += ReadPlans::kRestAfter);
  EXPECT_THAT(Unneeded(), ElementsAre(1, 2, 3));
  EXPECT_THAT(Fetched(), IsEmpty());
  Read({1});
  EXPECT_THAT(Fetched(), ElementsAre(2, 3));
  EXPECT_TRUE(plans_.Expects(kFile));
  plans_.Age(now_ + ReadPlans::kForgetAfter);
  EXPECT_TRUE(plans_.empty());
  EXPECT_FALSE(plans_.Expects(kFile));
}

TEST_F(PlannedReads, LimitsAreRefusedUntilPlansRest) {
  const Range vast{0, (ReadPlans::kMostSteps + 1) * kMiB};
  EXPECT_EQ(plans_.Add(1, kFile, {&vast, 1}, now_).code(), ENOBUFS);
  EXPECT_TRUE(plans_.empty());
  for (uint64_t plan = 0; plan < ReadPlans::kMostPlans; ++plan) Announce({plan}, plan);
  const Range one = Block(0);
  EXPECT_EQ(plans_.Add(ReadPlans::kMostPlans, kFile, {&one, 1}, now_).code(), ENOBUFS);
  plans_.Age(now_ += ReadPlans::kRestAfter);
  EXPECT_TRUE(plans_.Add(ReadPlans::kMostPlans, kFile, {&one, 1}, now_).ok());
}

}  // namespace
}  // namespace tierfs::prefetch
