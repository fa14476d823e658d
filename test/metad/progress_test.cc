#include "metad/namespace/progress.h"

#include <gtest/gtest.h>

#include <initializer_list>
#include <numeric>

namespace tierfs::metad {
namespace {

using enum FileEvent;

Progress OfNewFileAfter(std::initializer_list<FileEvent> events) {
  return std::accumulate(events.begin(), events.end(), Progress::kWriting, After);
}

TEST(Progress, AWriteAfterTheCloseOfAnotherDescriptorLeavesTheFileUnfinished) {
  EXPECT_EQ(OfNewFileAfter({kWritten, kDescriptorClosed}), Progress::kFlushed);
  EXPECT_EQ(OfNewFileAfter({kWritten, kDescriptorClosed, kWritten}), Progress::kWriting);
}

TEST(Progress, AClosedFileStaysWholeThroughAnAppendEvenIfItsReleaseComesLate) {
  EXPECT_EQ(OfNewFileAfter({kDescriptorClosed, kLastWriterGone, kOpenedAgain, kWritten}), Progress::kClosed);
  EXPECT_EQ(OfNewFileAfter({kDescriptorClosed, kOpenedAgain, kWritten}), Progress::kClosed);
}

TEST(Progress, OnlyEmptyingTakesBackAnFsync) {
  EXPECT_EQ(OfNewFileAfter({kDeclaredWhole, kWritten, kDescriptorClosed, kOpenedAgain, kLastWriterGone}),
            Progress::kSynced);
  EXPECT_EQ(OfNewFileAfter({kDeclaredWhole, kBegun}), Progress::kWriting);
}

}  // namespace
}  // namespace tierfs::metad
