#include "placement/ledger.h"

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
    ledger_.Hold(file, kStart);
  }
  bool MayRemove(FileId file) { return ledger_.MayRemove(file, ledger_.BarrierOf(file)); }
  bool MayReplace(FileId file) { return ledger_.MayReplace(file, ledger_.BarrierOf(file)); }

  Ledger ledger_{kPassOnFor};
};

TEST_F(LedgerTest, ARemovalWaitsForEarlierClosesOnly) {
  ledger_.Owe(kNew);
  ledger_.Hold(kOld, kStart);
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
  ledger_.Hold(kOther, kStart);
  ledger_.Owe(kNew);
  ledger_.Hold(kOld, kStart);
  ledger_.Pay(kNew);
  EXPECT_TRUE(MayRemove(kOther));
  EXPECT_FALSE(MayRemove(kOld));
  Land(kNew);
  EXPECT_TRUE(MayRemove(kOld));
}

TEST_F(LedgerTest, TheWaitPassesOnAlongAChainOfCheckpoints) {
  FileId last = 100;
  ledger_.Owe(last);
  ledger_.Hold(kOld, kStart);
  for (; last < 110; ++last) {
    ledger_.Owe(last + 1);
    ledger_.PassOn(last);
    EXPECT_FALSE(MayRemove(kOld));
    EXPECT_EQ(ledger_.Due(), Ids{last + 1});
  }
  ledger_.Owe(kOther);
  Land(last);
  EXPECT_EQ(ledger_.Due(), Ids{kOld});
}

TEST_F(LedgerTest, ADebtThatNoHoldAwaitedPassesNothingOn) {
  ledger_.Hold(kOld, kStart);
  ledger_.Owe(kNew);
  ledger_.Owe(kNewer);
  ledger_.PassOn(kNew);
  EXPECT_TRUE(MayRemove(kOld));
}

TEST_F(LedgerTest, PassingOnEndsAtItsLimit) {
  ledger_.Owe(kNew);
  ledger_.Hold(kOld, kStart);
  ledger_.Owe(kNewer);
  EXPECT_FALSE(ledger_.MustLand(kNew, kStart + kPassOnFor - seconds(1)));
  ledger_.PassOn(kNew);
  ledger_.Owe(kOther);
  EXPECT_TRUE(ledger_.MustLand(kNewer, kStart + kPassOnFor));
  EXPECT_FALSE(ledger_.MustLand(kOther, kStart + kPassOnFor));
  ledger_.Forget(kOld);
  EXPECT_FALSE(ledger_.MustLand(kNewer, kStart + kPassOnFor));
}

TEST_F(LedgerTest, ARenewedHoldKeepsItsAge) {
  ledger_.Hold(kOld, kStart);
  ledger_.Owe(kNew);
  ledger_.Hold(kOld, kStart + kPassOnFor);
  EXPECT_TRUE(ledger_.MustLand(kNew, kStart + kPassOnFor));
}

TEST_F(LedgerTest, ATransferredDebtKeepsItsPlace) {
  ledger_.Owe(kNew);
  ledger_.Hold(kOld, kStart);
  ledger_.Transfer(kNew, kOther);
  EXPECT_EQ(ledger_.DebtOf(kNew), kNeverSeq);
  EXPECT_FALSE(MayRemove(kOld));
  Land(kOther);
  EXPECT_TRUE(MayRemove(kOld));
}

TEST_F(LedgerTest, AParkedDebtHoldsRemovalsAndNotReplacements) {
  ledger_.Owe(kNew);
  ledger_.Hold(kOld, kStart);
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
  ledger_.Hold(kNew, kStart);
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
  ledger_.Hold(kOld, kStart);
  EXPECT_FALSE(MayRemove(kOld));
  ledger_.ReleaseAll();
  ledger_.Hold(kOther, kStart);
  EXPECT_EQ(ledger_.Due(), Ids{kOld});
  EXPECT_TRUE(MayRemove(kOld));
  EXPECT_FALSE(MayRemove(kOther));
}

}  // namespace
}  // namespace tierfs::placement
