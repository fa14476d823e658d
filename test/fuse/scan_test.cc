#include "fs/fuse/scan.h"

#include <gtest/gtest.h>

namespace tierfs::fs::fuse {
namespace {

class ScanTest : public testing::Test {
 protected:
  // Requests of `step` bytes, each of which the thread has read with a call if `by_calls`.
  void Pass(uint64_t first_mebibyte, uint64_t end_mebibyte, bool by_calls = true, uint64_t step = kMiB) {
    for (uint64_t at = first_mebibyte * kMiB; at < end_mebibyte * kMiB; at += step) {
      scan_.NoteRequest({at, at + step});
      dropped_.Add(scan_.NoteAnswer({at, at + step}, [this] { return counts_; }));
      if (counts_ && by_calls) counts_->read.bytes += step;
    }
  }

  Scan scan_;
  std::optional<IoCounts> counts_ = IoCounts{.read = {.bytes = kGiB}};
  metad::RangeSet dropped_;
};

TEST_F(ScanTest, AllIsDroppedButWhatTheReaderMayNotHaveReached) {
  Pass(0, 100);
  EXPECT_EQ(dropped_, metad::RangeSet({0, (100 * kMiB) - Scan::kLeadBytes}));
}

TEST_F(ScanTest, AHeaderAndWhatWasSkippedStay) {
  Pass(0, 1, true, 128 * kKiB);
  Pass(50, 100, true, 128 * kKiB);
  EXPECT_EQ(dropped_, metad::RangeSet({50 * kMiB, (100 * kMiB) - Scan::kLeadBytes}));
}

TEST_F(ScanTest, APageIsDroppedOnlyOnceItsReadHasAnAnswer) {
  const metad::Range slow{20 * kMiB, 21 * kMiB};
  Pass(0, 20);
  scan_.NoteRequest(slow);
  Pass(21, 100);
  metad::RangeSet answered({0, (100 * kMiB) - Scan::kLeadBytes});
  answered.Remove(slow);
  EXPECT_EQ(dropped_, answered);

  dropped_.Add(scan_.NoteAnswer(slow, {}));
  Pass(100, 110);
  EXPECT_EQ(dropped_, metad::RangeSet({0, (110 * kMiB) - Scan::kLeadBytes}));
}

TEST_F(ScanTest, LongCallsCountOnceTheyHaveEnded) {
  for (uint64_t call = 0; call < 5; ++call) {
    Pass(20 * call, 20 * (call + 1), /*by_calls=*/false);
    counts_ = IoCounts{.read = {.bytes = kGiB + (20 * (call + 1) * kMiB)}};
  }
  EXPECT_EQ(dropped_, metad::RangeSet({0, (100 * kMiB) - Scan::kLeadBytes}));
}

TEST_F(ScanTest, AReaderThatComesBackKeepsAll) {
  Pass(0, 20);
  const metad::RangeSet in_first_pass = dropped_;
  Pass(0, 100);
  EXPECT_EQ(dropped_, in_first_pass);
}

TEST_F(ScanTest, ScatteredReadsKeepAll) {
  for (uint64_t turn = 0; turn < 100; ++turn) Pass(turn * 37 % 100, (turn * 37 % 100) + 1);
  EXPECT_TRUE(dropped_.empty());
}

TEST_F(ScanTest, AMappingKeepsAll) {
  Pass(0, 100, /*by_calls=*/false);
  EXPECT_TRUE(dropped_.empty());
}

TEST_F(ScanTest, AThreadThatCannotBeSeenKeepsAll) {
  counts_.reset();
  Pass(0, 100);
  EXPECT_TRUE(dropped_.empty());
}

}  // namespace
}  // namespace tierfs::fs::fuse
