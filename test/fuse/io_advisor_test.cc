#include "fs/fuse/io_advisor.h"

#include <fcntl.h>
#include <gtest/gtest.h>

#include "fs/fuse/open_modes.h"

namespace tierfs::fs::fuse {
namespace {

using enum IoMode;

class IoAdvisorTest : public testing::Test {
 protected:
  static constexpr pid_t kThread = 100;

  // Opens a file, moves `bytes` in calls of `call_bytes` and closes it. Returns the mode that it got.
  IoMode Use(int flags, uint64_t call_bytes, uint64_t bytes = 64 * kMiB, NodeId node = 0) {
    const bool writable = (flags & O_ACCMODE) != O_RDONLY;
    if (node == 0) node = ++last_node_;
    const IoMode mode = advisor_.Advise({kThread, node, flags, writable ? 0 : bytes});
    Traffic& counted = writable ? counts_.written : counts_.read;
    counted = {counted.bytes + bytes, counted.calls + (bytes / call_bytes)};
    IoCounts requests;
    Traffic& requested = writable ? requests.written : requests.read;
    requested = {bytes, bytes / (mode == kDirect ? call_bytes : kMiB)};
    advisor_.Learn({kThread, node, mode, writable, requests});
    return mode;
  }

  IoCounts counts_;
  int counter_reads_ = 0;
  NodeId last_node_ = 1000;
  IoAdvisor advisor_{[this](pid_t /*thread*/) {
    ++counter_reads_;
    return counts_;
  }};
};

TEST_F(IoAdvisorTest, LargeCallsGoDirectFromTheSecondFile) {
  for (const int flags : {O_WRONLY, O_RDONLY}) {
    EXPECT_EQ(Use(flags, kMiB), kCached);
    EXPECT_EQ(Use(flags, kMiB), kDirect);
    EXPECT_EQ(Use(flags, kMiB), kDirect);
  }
  EXPECT_EQ(advisor_.Advise({kThread + 1, 5, O_WRONLY, 0}), kCached);
}

TEST_F(IoAdvisorTest, LargeAnnouncedReadsGoDirectAtOnceUnlessTheCallsWereSmall) {
  EXPECT_EQ(advisor_.Advise({kThread, 5, O_RDONLY, kGiB, 4096}), kCached);
  EXPECT_EQ(advisor_.Advise({kThread, 5, O_RDWR, kGiB, kMiB}), kCached);
  EXPECT_EQ(advisor_.Advise({kThread, 5, O_RDONLY, kGiB, kMiB}), kDirect);
  advisor_.Learn({kThread, 5, kDirect, false, {.read = {kMiB, 256}}});
  EXPECT_EQ(advisor_.Advise({kThread, 5, O_RDONLY, kGiB, kMiB}), kCached);
}

TEST_F(IoAdvisorTest, SmallCallsStayCached) {
  for (const int flags : {O_WRONLY, O_RDONLY, O_WRONLY, O_RDONLY}) EXPECT_EQ(Use(flags, 4096), kCached);
}

TEST_F(IoAdvisorTest, AThreadThatAlternatesIsWronglyDirectOnlyOnce) {
  int wrong = 0;
  for (int round = 0; round < 10; ++round) {
    Use(O_WRONLY, kMiB);
    wrong += Use(O_WRONLY, 4096) == kDirect ? 1 : 0;
  }
  EXPECT_EQ(wrong, 1);
}

TEST_F(IoAdvisorTest, SmallFilesDoNotReadTheCounters) {
  for (int file = 0; file < 100; ++file)
    EXPECT_EQ(Use(file % 2 == 0 ? O_WRONLY : O_RDONLY, 100, 100), kCached);
  EXPECT_EQ(counter_reads_, 0);
  Use(O_WRONLY, kMiB);
  for (int file = 0; file < 100; ++file) Use(O_WRONLY, 100, 100);
  EXPECT_EQ(Use(O_WRONLY, 100, 100), kCached);
  EXPECT_EQ(counter_reads_, 1);
}

TEST_F(IoAdvisorTest, AFileInTheKernelsCacheIsReadFromThere) {
  constexpr NodeId kNode = 7;
  for (int pass = 0; pass < 3; ++pass) EXPECT_EQ(Use(O_RDONLY, kMiB, 64 * kMiB, kNode), kCached);
  advisor_.NoteUncached(kNode);
  EXPECT_EQ(Use(O_RDONLY, kMiB, 64 * kMiB, kNode), kDirect);
}

TEST_F(IoAdvisorTest, LogsAndDatabasesStayCached) {
  Use(O_WRONLY, kMiB);
  EXPECT_EQ(advisor_.Advise({kThread, 5, O_WRONLY | O_APPEND, 0}), kCached);
  EXPECT_EQ(advisor_.Advise({kThread, 5, O_RDWR, 4096}), kCached);
  EXPECT_EQ(advisor_.Advise({kThread, 5, O_RDWR, 0}), kDirect);
}

TEST(OpenModes, TheFirstOpenDecidesUntilTheLastLeaves) {
  OpenModes modes;
  EXPECT_EQ(modes.Join(1, kDirect, true), kDirect);
  EXPECT_EQ(modes.Join(1, kCached, false, std::chrono::milliseconds(1)), kDirect);
  EXPECT_EQ(modes.Join(2, kCached, false), kCached);
  EXPECT_TRUE(modes.HasWriters(1));
  EXPECT_FALSE(modes.Leave(1, true));
  EXPECT_FALSE(modes.HasWriters(1));
  EXPECT_TRUE(modes.Leave(1, false));
  EXPECT_EQ(modes.Join(1, kCached, false), kCached);
}

}  // namespace
}  // namespace tierfs::fs::fuse
