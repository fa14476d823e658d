#include "placement/writeback/schedule/ready_queue.h"

#include <gtest/gtest.h>

#include <set>

namespace tierfs::placement {
namespace {

using metad::FileId;

using Files = std::vector<FileId>;

Files PopAll(ReadyQueue& queue) {
  Files files;
  while (const auto item = queue.Pop()) files.push_back(item->file);
  return files;
}

TEST(ReadyQueue, TakesDirectoriesInTurnAndTheOldestOfEach) {
  ReadyQueue queue(16);
  for (const Seq since : {3, 1, 2}) queue.Push({.lane = 1, .since = since, .file = 20 - since});
  for (const Seq since : {5, 4}) queue.Push({.lane = 2, .since = since, .file = 30 - since});
  EXPECT_EQ(queue.size(), 5U);
  EXPECT_EQ(PopAll(queue), (Files{19, 26, 18, 25, 17}));
  EXPECT_EQ(queue.size(), 0U);
}

class LongBacklog : public testing::Test {
 protected:
  static constexpr FileId kLanes = 200;
  static constexpr FileId kFilesEach = 3000;

  LongBacklog() {
    for (FileId file = 0; file < kLanes * kFilesEach; ++file)
      queue_.Push({.lane = file % kLanes, .since = file, .file = file});
  }

  std::set<FileId> LanesOfTheNext(size_t jobs) {
    std::set<FileId> lanes;
    while (jobs-- > 0) lanes.insert(queue_.Pop()->lane);
    return lanes;
  }

  ReadyQueue queue_{kFilesEach};
};

TEST_F(LongBacklog, WorksInFewDirectoriesAtOnceAndSoonComesToAll) {
  EXPECT_EQ(LanesOfTheNext(1000).size(), 33U);
  EXPECT_EQ(LanesOfTheNext(kLanes * 128).size(), kLanes);
}

TEST_F(LongBacklog, ThenStaysInThemForLongButNotToTheirEnd) {
  LanesOfTheNext(kLanes * 128);
  EXPECT_EQ(LanesOfTheNext(33 * 1000).size(), 33U);
  EXPECT_EQ(LanesOfTheNext(kLanes * 2048).size(), kLanes);
}

TEST_F(LongBacklog, HoldsUpNoFewFilesInAnotherDirectory) {
  LanesOfTheNext(kLanes * 128);
  for (FileId file = 0; file < 20; ++file) queue_.Push({.lane = kLanes, .since = kNeverSeq, .file = file});
  LanesOfTheNext(38);
  EXPECT_TRUE(LanesOfTheNext(2).contains(kLanes));
  EXPECT_FALSE(LanesOfTheNext(1000).contains(kLanes));
}

TEST(ReadyQueue, ADirectoryAtItsCapHoldsUpNoOther) {
  ReadyQueue queue(2);
  for (const FileId file : {1, 2, 3, 4}) queue.Push({.lane = 1, .since = file, .file = file});
  EXPECT_EQ(PopAll(queue), (Files{1, 2}));
  EXPECT_FALSE(queue.can_pop());
  queue.Push({.lane = 2, .since = 5, .file = 5});
  EXPECT_EQ(PopAll(queue), Files{5});
  queue.Done(2);
  EXPECT_EQ(PopAll(queue), Files{});
  queue.Done(1);
  EXPECT_EQ(PopAll(queue), Files{3});
}

}  // namespace
}  // namespace tierfs::placement
