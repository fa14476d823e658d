#include "placement/writeback/ledger.h"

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

class LedgerTest : public testing::Test {
 protected:
  void Land(FileId file) {
    ledger_.BeginLanding(file);
    ledger_.Pay(file);
    ledger_.Leave(file);
  }
  // Closes a file that replaces another.
  void Replace(FileId file) {
    ledger_.Owe(file);
    ledger_.Hold(file);
  }
  // True if it stands in.
  bool Delete(FileId file, Instant now) {
    const bool must_land = ledger_.MustLand(file, now);
    if (must_land) {
      ledger_.StandIn(file);
    } else {
      ledger_.PassOn(file, now);
    }
    return must_land;
  }
  // Closes the next checkpoint and deletes this one.
  bool Advance(FileId file, Instant now) {
    ledger_.Owe(file);
    ledger_.BeginLanding(file);
    ledger_.Owe(file + 1);
    return Delete(file, now);
  }
  bool MayRemove(FileId file) { return ledger_.MayRemove(file, ledger_.BarrierOf(file)); }
  bool MayReplace(FileId file) { return ledger_.MayReplace(file, ledger_.BarrierOf(file)); }

  Ledger ledger_{kPassOnFor};
};

TEST_F(LedgerTest, ARemovalWaitsForEarlierClosesOnly) {
  ledger_.Owe(kNew);
  ledger_.Hold(kOld);
  ledger_.Owe(kOther);
  EXPECT_FALSE(MayRemove(kOld));
  EXPECT_EQ(ledger_.Due(), Ids{kNew});
  EXPECT_EQ(ledger_.Due(), Ids{});
  EXPECT_TRUE(ledger_.Awaited(kNew));
  EXPECT_FALSE(ledger_.Awaited(kOther));
  EXPECT_EQ(ledger_.HeldBehind(ledger_.DebtOf(kNew)), Ids{kOld});
  EXPECT_EQ(ledger_.HeldBehind(ledger_.DebtOf(kOther)), Ids{});

  Land(kNew);
  EXPECT_EQ(ledger_.Due(), Ids{kOld});
  EXPECT_TRUE(MayRemove(kOld));
}

TEST_F(LedgerTest, ALandingDoesNotPayForACloseThatCameAfterItBegan) {
  ledger_.Owe(kNew);
  ledger_.BeginLanding(kNew);
  ledger_.Hold(kOther);
  ledger_.Owe(kNew);
  ledger_.Hold(kOld);
  ledger_.Pay(kNew);
  EXPECT_TRUE(MayRemove(kOther));
  EXPECT_FALSE(MayRemove(kOld));
  Land(kNew);
  EXPECT_TRUE(MayRemove(kOld));
}

TEST_F(LedgerTest, TheWaitPassesOnAlongAChainOfCheckpoints) {
  FileId last = 100;
  ledger_.Owe(last);
  ledger_.Hold(kOld);
  for (; last < 110; ++last) {
    ledger_.Owe(last + 1);
    ledger_.PassOn(last, kStart);
    EXPECT_FALSE(MayRemove(kOld));
    EXPECT_EQ(ledger_.Due(), Ids{last + 1});
  }
  ledger_.Owe(kOther);
  Land(last);
  EXPECT_EQ(ledger_.Due(), Ids{kOld});
}

TEST_F(LedgerTest, ADebtThatNoHoldAwaitedPassesNothingOn) {
  ledger_.Hold(kOld);
  ledger_.Owe(kNew);
  ledger_.Owe(kNewer);
  ledger_.PassOn(kNew, kStart);
  EXPECT_TRUE(MayRemove(kOld));
}

TEST_F(LedgerTest, AChainIsFrozenAtItsLimitThoughNothingWaitsForIt) {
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

TEST_F(LedgerTest, AChainEndsWhenItsLastFileLands) {
  EXPECT_FALSE(Advance(100, kStart));
  Land(101);
  EXPECT_FALSE(Advance(200, kStart + kPassOnFor));
  EXPECT_TRUE(Advance(201, kStart + 2 * kPassOnFor));
}

TEST_F(LedgerTest, RemovalsThatPileUpFreezeAChainSooner) {
  EXPECT_FALSE(Advance(100, kStart));
  ledger_.Hold(kOld);
  EXPECT_FALSE(MayRemove(kOld));
  EXPECT_TRUE(Advance(101, kStart + kPassOnFor / 5));
}

TEST_F(LedgerTest, ATreeThatIsRemovedSlowlyDoesNotLand) {
  for (FileId file = 100; file < 110; ++file) ledger_.Owe(file);
  for (FileId file = 100; file < 110; ++file) EXPECT_FALSE(Delete(file, kStart + (file - 100) * kPassOnFor));
}

TEST_F(LedgerTest, AStandInIsSparedOnlyOnceTheLaterFilesHaveLanded) {
  Advance(100, kStart);
  ledger_.Hold(kOld);
  ASSERT_TRUE(Advance(101, kStart + kPassOnFor));
  ASSERT_TRUE(Advance(102, kStart + kPassOnFor));
  ASSERT_FALSE(Advance(103, kStart + kPassOnFor));
  EXPECT_FALSE(MayRemove(kOld));
  ledger_.Due();
  EXPECT_FALSE(ledger_.Spared(101));
  Land(104);
  EXPECT_EQ(ledger_.Due(), (Ids{101, 102, kOld}));
  EXPECT_TRUE(ledger_.Spared(101));
}

TEST_F(LedgerTest, ATransferredDebtKeepsItsPlace) {
  ledger_.Owe(kNew);
  ledger_.Hold(kOld);
  ledger_.Transfer(kNew, kOther);
  EXPECT_EQ(ledger_.DebtOf(kNew), kNeverSeq);
  EXPECT_FALSE(MayRemove(kOld));
  Land(kOther);
  EXPECT_TRUE(MayRemove(kOld));
}

TEST_F(LedgerTest, AParkedDebtHoldsRemovalsAndNotReplacements) {
  ledger_.Owe(kNew);
  ledger_.Hold(kOld);
  Replace(kOther);
  EXPECT_FALSE(MayReplace(kOther));
  ledger_.Park(kNew);
  EXPECT_TRUE(MayReplace(kOther));
  EXPECT_FALSE(MayRemove(kOld));
  // Another close brings data that is not in the backing directory.
  ledger_.Owe(kNew);
  EXPECT_FALSE(MayReplace(kOther));
}

TEST_F(LedgerTest, ReplacersGoOneByOneInTheOrderOfTheirBarriers) {
  ledger_.Owe(kNew);
  Replace(kNewer);
  ledger_.Hold(kNew);
  EXPECT_FALSE(MayReplace(kNew));
  EXPECT_EQ(ledger_.Due(), Ids{kNewer});
  EXPECT_TRUE(MayReplace(kNewer));
  EXPECT_FALSE(MayReplace(kNew));
  EXPECT_EQ(ledger_.Due(), Ids{});
  Land(kNewer);
  EXPECT_EQ(ledger_.Due(), Ids{kNew});
  EXPECT_EQ(ledger_.Due(), Ids{});
  EXPECT_TRUE(MayReplace(kNew));
}

TEST_F(LedgerTest, AReleaseFreesThePresentHoldsOnly) {
  ledger_.Owe(kNew);
  ledger_.Hold(kOld);
  EXPECT_FALSE(MayRemove(kOld));
  ledger_.ReleaseAll();
  ledger_.Hold(kOther);
  EXPECT_EQ(ledger_.Due(), Ids{kOld});
  EXPECT_TRUE(MayRemove(kOld));
  EXPECT_FALSE(MayRemove(kOther));
}

}  // namespace
}  // namespace tierfs::placement
