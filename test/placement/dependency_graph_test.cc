#include "placement/writeback/schedule/dependency_graph.h"

#include <gtest/gtest.h>

namespace tierfs::placement {
namespace {

using metad::FileId;
using Ids = std::vector<FileId>;
using std::chrono::seconds;

constexpr FileId kOld = 10;
constexpr FileId kNew = 11;
constexpr FileId kNewer = 12;
constexpr FileId kOther = 13;
constexpr Instant kStart{seconds(1000)};
constexpr Duration kPassOnFor = seconds(60);

class DependencyGraphTest : public testing::Test {
 protected:
  void Land(FileId file) {
    graph_.BeginLanding(file);
    graph_.Satisfy(file);
    graph_.Leave(file);
  }
  // Closes a file that replaces another.
  void Replace(FileId file) {
    graph_.Declare(file);
    graph_.SetBarrier(file);
  }
  // True if it stands in.
  bool Delete(FileId file, Instant now) {
    const bool must_land = graph_.MustLand(file, now);
    if (must_land) {
      graph_.StandIn(file);
    } else {
      graph_.PassOn(file, now);
    }
    return must_land;
  }
  // Closes the next checkpoint and deletes this one.
  bool Advance(FileId file, Instant now) {
    graph_.Declare(file);
    graph_.BeginLanding(file);
    graph_.Declare(file + 1);
    return Delete(file, now);
  }
  bool MayRemove(FileId file) { return graph_.MayRemove(file, graph_.BarrierOf(file)); }
  bool MayReplace(FileId file) { return graph_.MayReplace(file, graph_.BarrierOf(file)); }

  DependencyGraph graph_{kPassOnFor};
};

TEST_F(DependencyGraphTest, ARemovalWaitsForEarlierClosesOnly) {
  graph_.Declare(kNew);
  graph_.SetBarrier(kOld);
  graph_.Declare(kOther);
  EXPECT_FALSE(MayRemove(kOld));
  EXPECT_EQ(graph_.Due(), Ids{kNew});
  EXPECT_EQ(graph_.Due(), Ids{});
  EXPECT_TRUE(graph_.Awaited(kNew));
  EXPECT_FALSE(graph_.Awaited(kOther));
  EXPECT_EQ(graph_.HeldBehind(graph_.DependencyOf(kNew)), Ids{kOld});
  EXPECT_EQ(graph_.HeldBehind(graph_.DependencyOf(kOther)), Ids{});

  Land(kNew);
  EXPECT_EQ(graph_.Due(), Ids{kOld});
  EXPECT_TRUE(MayRemove(kOld));
}

TEST_F(DependencyGraphTest, ALandingDoesNotPayForACloseThatCameAfterItBegan) {
  graph_.Declare(kNew);
  graph_.BeginLanding(kNew);
  graph_.SetBarrier(kOther);
  graph_.Declare(kNew);
  graph_.SetBarrier(kOld);
  graph_.Satisfy(kNew);
  EXPECT_TRUE(MayRemove(kOther));
  EXPECT_FALSE(MayRemove(kOld));
  Land(kNew);
  EXPECT_TRUE(MayRemove(kOld));
}

TEST_F(DependencyGraphTest, TheWaitPassesOnAlongAChainOfCheckpoints) {
  FileId last = 100;
  graph_.Declare(last);
  graph_.SetBarrier(kOld);
  for (; last < 110; ++last) {
    graph_.Declare(last + 1);
    graph_.PassOn(last, kStart);
    EXPECT_FALSE(MayRemove(kOld));
    EXPECT_EQ(graph_.Due(), Ids{last + 1});
  }
  graph_.Declare(kOther);
  Land(last);
  EXPECT_EQ(graph_.Due(), Ids{kOld});
}

TEST_F(DependencyGraphTest, ADependencyThatNoBarrierAwaitedPassesNothingOn) {
  graph_.SetBarrier(kOld);
  graph_.Declare(kNew);
  graph_.Declare(kNewer);
  graph_.PassOn(kNew, kStart);
  EXPECT_TRUE(MayRemove(kOld));
}

TEST_F(DependencyGraphTest, AChainIsFrozenAtItsLimitThoughNothingWaitsForIt) {
  EXPECT_FALSE(Advance(100, kStart));
  EXPECT_FALSE(Advance(101, kStart + kPassOnFor - seconds(1)));
  EXPECT_TRUE(Advance(102, kStart + kPassOnFor));
  EXPECT_TRUE(Advance(103, kStart + kPassOnFor));
  // One generation at a time, however long it takes.
  EXPECT_FALSE(Advance(104, kStart + 5 * kPassOnFor));
  Land(102);
  Land(103);
  EXPECT_FALSE(Advance(105, kStart + 6 * kPassOnFor - seconds(1)));
  EXPECT_TRUE(Advance(106, kStart + 6 * kPassOnFor));
}

TEST_F(DependencyGraphTest, AChainEndsWhenItsLastFileLands) {
  EXPECT_FALSE(Advance(100, kStart));
  Land(101);
  EXPECT_FALSE(Advance(200, kStart + kPassOnFor));
  EXPECT_TRUE(Advance(201, kStart + 2 * kPassOnFor));
}

TEST_F(DependencyGraphTest, RemovalsThatPileUpFreezeAChainSooner) {
  EXPECT_FALSE(Advance(100, kStart));
  graph_.SetBarrier(kOld);
  EXPECT_FALSE(MayRemove(kOld));
  EXPECT_TRUE(Advance(101, kStart + kPassOnFor / 5));
}

TEST_F(DependencyGraphTest, ATreeThatIsRemovedSlowlyDoesNotLand) {
  for (FileId file = 100; file < 110; ++file) graph_.Declare(file);
  for (FileId file = 100; file < 110; ++file) EXPECT_FALSE(Delete(file, kStart + (file - 100) * kPassOnFor));
}

TEST_F(DependencyGraphTest, AStandInIsSparedOnlyOnceTheLaterFilesHaveLanded) {
  Advance(100, kStart);
  graph_.SetBarrier(kOld);
  ASSERT_TRUE(Advance(101, kStart + kPassOnFor));
  ASSERT_TRUE(Advance(102, kStart + kPassOnFor));
  ASSERT_FALSE(Advance(103, kStart + kPassOnFor));
  EXPECT_FALSE(MayRemove(kOld));
  graph_.Due();
  EXPECT_FALSE(graph_.Spared(101));
  Land(104);
  EXPECT_EQ(graph_.Due(), (Ids{101, 102, kOld}));
  EXPECT_TRUE(graph_.Spared(101));
}

TEST_F(DependencyGraphTest, ATransferredDependencyKeepsItsPlace) {
  graph_.Declare(kNew);
  graph_.SetBarrier(kOld);
  graph_.Transfer(kNew, kOther);
  EXPECT_EQ(graph_.DependencyOf(kNew), kNeverSeq);
  EXPECT_FALSE(MayRemove(kOld));
  Land(kOther);
  EXPECT_TRUE(MayRemove(kOld));
}

TEST_F(DependencyGraphTest, AParkedDependencyHoldsRemovalsAndNotReplacements) {
  graph_.Declare(kNew);
  graph_.SetBarrier(kOld);
  Replace(kOther);
  EXPECT_FALSE(MayReplace(kOther));
  graph_.Park(kNew);
  EXPECT_TRUE(MayReplace(kOther));
  EXPECT_FALSE(MayRemove(kOld));
  // Another close brings data that is not in the backing directory.
  graph_.Declare(kNew);
  EXPECT_FALSE(MayReplace(kOther));
}

TEST_F(DependencyGraphTest, ReplacersGoOneByOneInTheOrderOfTheirBarriers) {
  graph_.Declare(kNew);
  Replace(kNewer);
  graph_.SetBarrier(kNew);
  EXPECT_FALSE(MayReplace(kNew));
  EXPECT_EQ(graph_.Due(), Ids{kNewer});
  EXPECT_TRUE(MayReplace(kNewer));
  EXPECT_FALSE(MayReplace(kNew));
  EXPECT_EQ(graph_.Due(), Ids{});
  Land(kNewer);
  EXPECT_EQ(graph_.Due(), Ids{kNew});
  EXPECT_EQ(graph_.Due(), Ids{});
  EXPECT_TRUE(MayReplace(kNew));
}

TEST_F(DependencyGraphTest, AReleaseFreesThePresentBarriersOnly) {
  graph_.Declare(kNew);
  graph_.SetBarrier(kOld);
  EXPECT_FALSE(MayRemove(kOld));
  graph_.ReleaseAll();
  graph_.SetBarrier(kOther);
  EXPECT_EQ(graph_.Due(), Ids{kOld});
  EXPECT_TRUE(MayRemove(kOld));
  EXPECT_FALSE(MayRemove(kOther));
}

}  // namespace
}  // namespace tierfs::placement
