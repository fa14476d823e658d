#include "metad/namespace/file_state.h"

#include <gtest/gtest.h>

#include <initializer_list>
#include <numeric>

namespace tierfs::metad {
namespace {

using enum FileEvent;

FileState StateAfter(std::initializer_list<FileEvent> events) {
  return std::accumulate(events.begin(), events.end(), After({}, kBegun), After);
}

Progress OfNewFileAfter(std::initializer_list<FileEvent> events) { return StateAfter(events).progress; }

TEST(FileState, ARewriteGoesOnReplacingOnceItsOldContentsAreSplitOff) {
  EXPECT_EQ(StateAfter({kEmptied, kDisplacing}).takeover, Takeover::kEmptiedReplacing);
  EXPECT_EQ(StateAfter({kEmptied, kDisplacing, kSplit}).takeover, Takeover::kReplacing);
  EXPECT_EQ(StateAfter({kDisplacing, kEmptied, kDisplacingNothing}).takeover, Takeover::kEmptied);
}

TEST(FileState, WhatLiesBesideALogStaysSoWhenItMoves) {
  EXPECT_EQ(StateAfter({kStoodBy, kRetained}).role, Role::kRetained);
  EXPECT_EQ(StateAfter({kSetBesideLog, kRetained}).role, Role::kBesideLog);
  EXPECT_EQ(StateAfter({kSetBesideLog, kLetGo}).role, Role::kNone);
}

TEST(FileState, AWriteAfterTheCloseOfAnotherDescriptorLeavesTheFileUnfinished) {
  EXPECT_EQ(OfNewFileAfter({kWritten, kDescriptorClosed}), Progress::kFlushed);
  EXPECT_EQ(OfNewFileAfter({kWritten, kDescriptorClosed, kWritten}), Progress::kWriting);
}

TEST(FileState, AClosedFileStaysWholeThroughAnAppendEvenIfItsReleaseComesLate) {
  EXPECT_EQ(OfNewFileAfter({kDescriptorClosed, kLastWriterGone, kOpenedAgain, kWritten}), Progress::kClosed);
  EXPECT_EQ(OfNewFileAfter({kDescriptorClosed, kOpenedAgain, kWritten}), Progress::kClosed);
}

TEST(FileState, OnlyEmptyingTakesBackAnFsync) {
  EXPECT_EQ(OfNewFileAfter({kDeclaredWhole, kWritten, kDescriptorClosed, kOpenedAgain, kLastWriterGone}),
            Progress::kSynced);
  EXPECT_EQ(OfNewFileAfter({kDeclaredWhole, kBegun}), Progress::kWriting);
}

}  // namespace
}  // namespace tierfs::metad
