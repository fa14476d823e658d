#include "placement/writeback/schedule/backlog.h"

#include <gtest/gtest.h>

#include <future>

#include "placement/writeback/schedule/dispatcher.h"
#include "placement/writeback/schedule/drains.h"

namespace tierfs::placement {
namespace {

using enum Outcome::Kind;
using std::chrono::hours;
using std::chrono::milliseconds;

// Only bounds a test that fails.
constexpr Duration kLimit = std::chrono::seconds(30);

Inode File(FileId id, uint32_t writers = 0) {
  return {.id = id, .attrs = {.mode = S_IFREG}, .names = {{kRootId, std::to_string(id)}}, .writers = writers};
}

// The test plays the threads that land. Unless it says otherwise, no timer fires while it runs.
class BacklogTest : public testing::Test {
 protected:
  ~BacklogTest() override { dispatcher_.Stop(); }

  // The next job, or one for no file if none comes in time. The worker then goes on waiting.
  Job Take(Duration patience = kLimit) {
    if (!taken_.valid()) taken_ = std::async(std::launch::async, [this] { return dispatcher_.Take(); });
    return taken_.wait_for(patience) == std::future_status::ready ? taken_.get().value_or(Job{}) : Job{};
  }
  bool Idle() { return Take(milliseconds(30)).file == kNoFile; }

  Job Start(const Inode& inode) {
    backlog_.Poke(inode);
    const Job job = Take();
    EXPECT_EQ(job.file, inode.id);
    return job;
  }
  void Finish(const Job& job, Outcome::Kind kind, int error = EIO) {
    if (job.file == kNoFile) throw std::runtime_error("no job came");
    if (kind == kDone) backlog_.Satisfy(job.file);
    dispatcher_.Finish(job, {.kind = kind, .error = {error}});
  }
  // Lands the next job, and says whose it was.
  FileId LandNext() {
    const Job job = Take();
    Finish(job, kDone);
    return job.file;
  }

  void Demand(const Inode& inode) { drains_.Demand({&inode.id, 1}); }
  Standing StandingOf(const Inode& inode, Seq before = kNeverSeq, Duration silence = hours(1)) {
    std::vector<FileId> files{inode.id};
    return drains_.Await(files, before, {}, silence);
  }

  const Inode a_ = File(10);
  const Inode b_ = File(11);
  const Inode c_ = File(12);
  Settings settings_{.flush_interval = hours(1), .pass_on_for = {}, .first_retry_after = hours(1)};
  Activity activity_;
  std::atomic<Pressure> pressure_ = Pressure::kNone;
  Agenda agenda_{settings_, activity_, [this] { return pressure_.load(); }};
  Backlog backlog_{agenda_};
  Drains drains_{agenda_};
  Dispatcher dispatcher_{agenda_, backlog_, [] { return false; }};
  std::future<std::optional<Job>> taken_;
};

TEST_F(BacklogTest, AFileThatIsDemandedAloneGoesFirstWithWhatItWaitsFor) {
  std::vector<FileId> all;
  for (FileId id = 100; id < 1100; ++id) {
    backlog_.Changed(
        {.id = all.emplace_back(id), .attrs = {.mode = S_IFREG}, .names = {{id % 100 + 1, "f"}}});
  }
  drains_.Demand(all);
  backlog_.Changed(a_);
  backlog_.Changed(b_);
  Demand(a_);
  const Job job = Take();
  ASSERT_EQ(job.file, a_.id);
  backlog_.WaitOn(a_.id, b_, false);
  Finish(job, kBlocked);
  EXPECT_EQ(LandNext(), b_.id);
  EXPECT_EQ(LandNext(), a_.id);
  for (size_t left = all.size(); left > 0; --left) ASSERT_GE(LandNext(), 100U);
  EXPECT_TRUE(Idle());
  EXPECT_FALSE(drains_.working());
}

TEST_F(BacklogTest, ThePeriodicTriggerWaitsForItsInterval) {
  settings_.flush_interval = milliseconds(50);
  ASSERT_TRUE(Idle());
  const Instant start = Clock::Now();
  backlog_.Changed(a_);
  EXPECT_EQ(LandNext(), a_.id);
  EXPECT_GE(Clock::Now() - start, milliseconds(50));
  EXPECT_EQ(drains_.size(), 0U);
}

TEST_F(BacklogTest, OnlyAPeriodCanBeCutShort) {
  Inode held = File(20);
  held.trigger = static_cast<uint8_t>(FlushTrigger::kExit);
  backlog_.Changed(held);
  backlog_.Changed(a_);
  ASSERT_TRUE(Idle());
  for (const FileId file : {held.id, a_.id}) backlog_.CutPeriodShort(file);
  EXPECT_EQ(LandNext(), a_.id);
  EXPECT_TRUE(Idle());
}

TEST_F(BacklogTest, TheWriteTriggerTakesAnOpenFile) {
  settings_.flush = FlushTrigger::kWrite;
  backlog_.Changed(File(10, 1));
  EXPECT_EQ(LandNext(), 10U);
}

TEST_F(BacklogTest, TheCloseTriggerWaitsForTheLastWriter) {
  settings_.flush = FlushTrigger::kClose;
  backlog_.Changed(File(10, 1));
  EXPECT_TRUE(Idle());
  backlog_.Changed(File(10, 0));
  EXPECT_EQ(LandNext(), 10U);
}

TEST_F(BacklogTest, TheExitTriggerWaitsForADemandFullTiersOrAHurry) {
  settings_.flush = FlushTrigger::kExit;
  backlog_.Declare(a_);
  backlog_.Declare(b_);
  EXPECT_TRUE(Idle());
  Demand(b_);
  EXPECT_TRUE(Take().demanded);
  EXPECT_TRUE(Idle());

  pressure_ = Pressure::kFull;
  backlog_.Nudge();
  EXPECT_EQ(LandNext(), a_.id);
  pressure_ = Pressure::kNone;
  backlog_.Declare(c_);
  EXPECT_TRUE(Idle());
  backlog_.Hurry();
  EXPECT_EQ(LandNext(), c_.id);
}

TEST_F(BacklogTest, AChangeDuringALandingIsLeftForTheNext) {
  const Job job = Start(a_);
  const Seq flush = drains_.Now();
  EXPECT_FALSE(backlog_.ChangedSinceTaken(a_.id));
  backlog_.Changed(a_);
  EXPECT_TRUE(backlog_.ChangedSinceTaken(a_.id));
  EXPECT_EQ(StandingOf(a_, flush), Standing::kMoving);
  Finish(job, kDone);
  EXPECT_TRUE(drains_.PendingBefore(flush).empty());
  EXPECT_EQ(drains_.PendingBefore(drains_.Now()), std::vector{a_.id});
}

TEST_F(BacklogTest, AFileIsInTheLaneOfItsLatestNameUntilItHasLanded) {
  constexpr FileId kElsewhere = 99;
  backlog_.Changed(a_);
  backlog_.Changed(b_);
  Inode moved = a_;
  moved.names.front().parent = kElsewhere;
  backlog_.Changed(moved);
  EXPECT_EQ(drains_.PendingInLane(kRootId), std::vector{b_.id});
  EXPECT_EQ(drains_.PendingInLane(kElsewhere), std::vector{a_.id});
  Finish(Start(moved), kDone);
  EXPECT_TRUE(drains_.PendingInLane(kElsewhere).empty());
}

TEST_F(BacklogTest, ADemandedFileThatLosesItsTurnGoesOn) {
  backlog_.Declare(b_);
  backlog_.SetBarrier(a_.id);
  backlog_.Changed(a_);
  drains_.Demand({&a_.id, 1});
  const Job job = Take();
  EXPECT_FALSE(backlog_.MayRemove(a_.id));
  const Job debtor = Take();
  Finish(job, kBlocked);
  EXPECT_FALSE(backlog_.MustOutlive(a_.id, false));
  backlog_.Changed(a_);
  Finish(debtor, kDone);
  EXPECT_EQ(Take().file, a_.id);
}

TEST_F(BacklogTest, ADemandedRewriteIsStuckWhileItIsWrittenAndGoesOnAtItsClose) {
  const Inode open = File(a_.id, 1);
  backlog_.Changed(open);
  const Seq flush = drains_.Now();
  drains_.Demand({&a_.id, 1});
  Finish(Take(), kOpen);
  backlog_.Changed(open);
  EXPECT_EQ(StandingOf(a_, flush), Standing::kStuck);
  backlog_.Changed(a_);
  EXPECT_EQ(Take().file, a_.id);
}

TEST_F(BacklogTest, ARefusedFileWaitsOutItsPauseUnlessItIsDemanded) {
  Finish(Start(a_), kRefused, EDQUOT);
  backlog_.Poke(a_);
  EXPECT_TRUE(Idle());
  EXPECT_EQ(StandingOf(a_), Standing::kRefused);
  EXPECT_EQ(drains_.StandingRefusal({}).value().code, EDQUOT);
  EXPECT_FALSE(drains_.StandingRefusal(hours(1)));
  Demand(a_);
  EXPECT_EQ(LandNext(), a_.id);
  EXPECT_FALSE(drains_.TroubleOf(a_.id));
}

TEST_F(BacklogTest, ThePauseDoublesUpToALimit) {
  settings_.first_retry_after = milliseconds(1);
  Job job = Start(a_);
  // Without a limit the last of these would take minutes.
  for (unsigned attempt = 0; attempt < 20; ++attempt) {
    const Instant start = Clock::Now();
    Finish(job, kRefused);
    job = Take();
    EXPECT_GE(Clock::Now() - start, milliseconds(1U << std::min(attempt, 5U)));
  }
  EXPECT_EQ(drains_.TroubleOf(a_.id).value().attempts, 20U);
}

TEST_F(BacklogTest, AHeldRemovalCallsItsDebtorAndSharesItsFate) {
  backlog_.Declare(a_);
  backlog_.SetBarrier(b_.id);
  const Job removal = Start(b_);
  EXPECT_FALSE(backlog_.MayRemove(b_.id));
  Finish(removal, kBlocked);
  EXPECT_EQ(StandingOf(b_), Standing::kMoving);
  Finish(Take(), kRefused);
  EXPECT_EQ(StandingOf(b_), Standing::kRefused);
  EXPECT_EQ(drains_.HeldBehind(drains_.Troubles(hours(1))), std::vector{b_.id});
  Demand(a_);
  EXPECT_EQ(LandNext(), a_.id);
  EXPECT_EQ(Take().file, b_.id);
  EXPECT_TRUE(backlog_.MayRemove(b_.id));
}

TEST_F(BacklogTest, ARemovalBehindALostFileIsStuckUntilReleased) {
  backlog_.Declare(a_);
  backlog_.SetBarrier(b_.id);
  const Job removal = Start(b_);
  EXPECT_FALSE(backlog_.MayRemove(b_.id));
  Finish(removal, kBlocked);
  Finish(Take(), kLost);
  EXPECT_EQ(StandingOf(b_), Standing::kStuck);
  EXPECT_FALSE(drains_.working());
  drains_.ReleaseBarriers();
  EXPECT_EQ(Take().file, b_.id);
  EXPECT_TRUE(backlog_.MayRemove(b_.id));
}

TEST_F(BacklogTest, AnOverdueDebtorOutlivesItsRemovalExceptUnderTheExitTrigger) {
  backlog_.Declare(c_);
  backlog_.Declare(a_);
  EXPECT_FALSE(backlog_.MustOutlive(c_.id, true));
  backlog_.Declare(b_);
  EXPECT_TRUE(backlog_.MustOutlive(a_.id, true));
  Inode at_exit = a_;
  at_exit.trigger = static_cast<uint8_t>(FlushTrigger::kExit);
  backlog_.Changed(at_exit);
  EXPECT_FALSE(backlog_.MustOutlive(a_.id, true));
}

TEST_F(BacklogTest, BehindALongBacklogARemovalHurriesNoFileThatIsSoonDue) {
  settings_.flush_interval = milliseconds(999);
  const Job removal = Start(a_);
  const Instant start = Clock::Now();
  for (FileId id = 100; id < 1100; ++id) backlog_.Declare(File(id));
  EXPECT_FALSE(backlog_.MayRemove(a_.id));
  Finish(removal, kBlocked);
  EXPECT_EQ(Take().file, 100);
  EXPECT_GE(Clock::Now() - start, settings_.flush_interval);
}

TEST_F(BacklogTest, AWakeUpBeforeTheWaiterHasFinishedIsNotLost) {
  const Job waiter = Start(a_);
  backlog_.WaitOn(a_.id, b_, false);
  EXPECT_EQ(LandNext(), b_.id);
  Finish(waiter, kBlocked);
  EXPECT_EQ(LandNext(), a_.id);
}

TEST_F(BacklogTest, OneFileOfACycleStepsAside) {
  Job job = Start(a_);
  for (const Inode* next : {&b_, &c_, &a_}) {
    EXPECT_FALSE(job.step_aside);
    backlog_.WaitOn(job.file, *next, true, Escape::kOtherStepsAside);
    Finish(job, kBlocked);
    job = Take();
    EXPECT_EQ(job.file, next->id);
  }
  EXPECT_TRUE(job.step_aside);
  EXPECT_TRUE(Idle());
  backlog_.Heartbeat(a_.id, true);
  EXPECT_EQ(LandNext(), c_.id);
  EXPECT_EQ(LandNext(), b_.id);
}

TEST_F(BacklogTest, ALandingThatIsNotAnsweredIsReported) {
  Start(a_);
  ASSERT_TRUE(Idle());
  EXPECT_EQ(StandingOf(a_, kNeverSeq, milliseconds(1)), Standing::kSilent);
  EXPECT_EQ(drains_.Troubles(milliseconds(1)).at(0).error.code, ETIMEDOUT);
  EXPECT_TRUE(drains_.Troubles(hours(1)).empty());
}

TEST_F(BacklogTest, GivesWayToABurstUnlessSpaceOrTimeIsShort) {
  // A burst is over in a moment, so this tries until one has lasted for the whole look.
  const auto yields_in_a_burst = [&] {
    for (;;) {
      const Instant start = Clock::Now();
      activity_.Note(kGiB);
      activity_.Note(kGiB);
      const bool yields = backlog_.ShouldYield();
      if (Clock::Now() - start < Activity::kWindow) return yields;
    }
  };
  activity_.Note(kKiB);
  EXPECT_FALSE(backlog_.ShouldYield());
  EXPECT_TRUE(yields_in_a_burst());
  // Landing goes on after the burst, with nothing to wake it.
  for (const Inode* inode : {&a_, &b_, &c_}) Start(*inode);
  pressure_ = Pressure::kFilling;
  EXPECT_FALSE(yields_in_a_burst());
  pressure_ = Pressure::kNone;
  backlog_.Hurry();
  EXPECT_FALSE(yields_in_a_burst());
}

}  // namespace
}  // namespace tierfs::placement
