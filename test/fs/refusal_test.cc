// A backing directory that refuses, or does not answer.

#include <system_error>

#include "base/env/blocking.h"
#include "test/fs/core_fixture.h"

namespace tierfs::test {
namespace {

class RefusalTest : public CoreTest {
 protected:
  RefusalTest() {
    settings().refusal_timeout = 300ms;
    Must(backing().MakeDir("bad"));
  }
};

class RefusalCauseTest : public RefusalTest, public testing::WithParamInterface<int> {};

// Each retry touches the directory, which is then always about to land.
TEST_F(RefusalTest, AFlushGivesUpAlthoughRetriesNeverPause) {
  Must(Start());
  Fault refusing(options().backing, Fault::Calls::kNames, EDQUOT);
  for (int number = 0; number < 1000; ++number) Must(files().Put(fmt::format("bad/{}", number), ""));
  EXPECT_FALSE(TryFlush());
  refusing.End();
  Must(Drain());
  EXPECT_EQ(AllLandedNames("bad").size(), 1000);
}

TEST_P(RefusalCauseTest, TheDataIsKeptReportedAndRetried) {
  Must(Start());
  const std::string data = Noise(Segments(2));
  Must(files().Put("bad/result", data));
  Fault refusing = RefuseWrites("bad", GetParam());
  EXPECT_FALSE(TryFlush());
  EXPECT_GT(refusing.hits(), 1);
  EXPECT_EQ(Problems(Kind::kRefused), Names{"bad/result"});
  EXPECT_TRUE(Reports(Kind::kRefused, std::generic_category().message(GetParam())));
  EXPECT_EQ(volume().Status().dirty_bytes, data.size());
  EXPECT_EQ(volume().Close().code(), EBUSY);
  EXPECT_EQ(LandedNames("bad"), Names{});
  EXPECT_TRUE(SameBytes(Served("bad/result"), data));

  refusing.End();
  Must(Drain());
  EXPECT_EQ(Describe(volume().Status().problems), "");
  EXPECT_TRUE(SameBytes(Landed("bad/result"), data));
  EXPECT_EQ(AllLandedNames("bad"), Names{"result"});
}

INSTANTIATE_TEST_SUITE_P(Errors, RefusalCauseTest, testing::Values(ENOSPC, EDQUOT, EIO, ESTALE, EACCES));

TEST_F(RefusalTest, OtherFilesLandMeanwhileAndRetriesNeedNoFlush) {
  StartWith(FlushTrigger::kPeriodic);
  Fault refusing = RefuseWrites("bad");
  Must(files().Put("bad/f", "refused"));
  Must(files().Put("good", "good"));
  EXPECT_TRUE(LandsSoon("good", "good"));
  EXPECT_TRUE(Eventually([&] { return Reports(Kind::kRefused, "bad/f"); }));
  refusing.End();
  EXPECT_TRUE(LandsSoon("bad/f", "refused"));
  EXPECT_TRUE(Eventually([&] { return volume().Status().problems.empty(); }));
}

TEST_F(RefusalTest, RetriesBackOff) {
  StartWith(FlushTrigger::kPeriodic);
  const Fault refusing = RefuseWrites("bad");
  const Instant start = Clock::Now();
  Must(files().Put("bad/f", "refused"));
  ASSERT_TRUE(Eventually([&] { return refusing.hits() >= 12; }));
  EXPECT_GE(Clock::Now() - start, 32 * settings().first_retry_after);
}

TEST_F(RefusalTest, AFailedSyncMeansWritingAgain) {
  Must(backing().Put("bad/f", "old"));
  Must(Start());
  Must(files().Patch("bad/f", 0, "new"));
  Fault failing(options().backing / "bad", Fault::Calls::kSyncs, EIO);
  EXPECT_FALSE(TryFlush());
  EXPECT_EQ(volume().Status().dirty_bytes, 3);
  // The kernel may drop pages whose write-back failed, so a sync that then succeeds would prove nothing.
  Fault refusing = RefuseWrites("bad");
  failing.End();
  EXPECT_FALSE(TryFlush());
  refusing.End();
  Must(Finish());
  EXPECT_EQ(AllLandedNames("bad"), Names{"f"});
  EXPECT_EQ(Landed("bad/f"), "new");
}

TEST_F(RefusalTest, RefusedChangesOfNamesAreRetried) {
  Must(backing().Put("bad/from", "moved"));
  Must(backing().Put("bad/doomed", "doomed"));
  Must(Start());
  Must(files().Unlink("bad/doomed"));
  Must(files().Move("bad/from", "bad/to"));
  Must(files().MakeDir("bad/dir"));
  Must(files().Put("bad/dir/f", "new"));
  const Tree served = Must(ReadTree(files()));
  Fault refusing(options().backing / "bad", Fault::Calls::kNames, EIO);
  EXPECT_FALSE(TryFlush());
  EXPECT_NE(Problems(Kind::kRefused), Names{});
  LetBeliefsExpire();
  EXPECT_EQ(Differences(served, Must(ReadTree(files()))), "");
  refusing.End();
  Must(Finish());
  EXPECT_EQ(Differences(served, Must(ReadTree(backing()))), "");
}

TEST_F(RefusalTest, RefusedDataOutlastsARestart) {
  Must(Start());
  Must(files().Put("bad/f", Noise(Segments(2))));
  {
    const Fault refusing = RefuseWrites("bad");
    EXPECT_FALSE(TryFlush());
    Stop();
  }
  Must(Start());
  Must(Finish());
  EXPECT_TRUE(SameBytes(Landed("bad/f"), Noise(Segments(2))));
  EXPECT_EQ(AllLandedNames("bad"), Names{"f"});
}

TEST_F(RefusalTest, FsyncSaysSoWhenItNeedsTheBackingDirectory) {
  settings().fsync = placement::FsyncTarget::kBacking;
  Must(Start());
  Fault refusing = RefuseWrites("bad");
  const Handle file = Must(files().Begin("bad/f", "data"));
  EXPECT_EQ(files().Fsync(file).code(), EDQUOT);
  refusing.End();
  EXPECT_TRUE(Eventually([&] { return files().Fsync(file).ok(); }));
  EXPECT_EQ(Landed("bad/f"), "data");
}

TEST_F(RefusalTest, WritersGetTheErrorWhenTheTiersAreFullOfRefusedData) {
  Must(Start());
  Fault refusing = RefuseWrites("bad");
  const Handle file = Must(files().Begin("bad/f", ""));
  std::string accepted;
  Result<> written;
  for (int i = 0; i < 20 && (written = files().Write(file, accepted.size(), Noise(kSegment, i))).ok(); ++i) {
    accepted += Noise(kSegment, i);
  }
  EXPECT_EQ(written.code(), EDQUOT);
  EXPECT_GE(accepted.size(), Segments(10));
  refusing.End();
  Must(files().Close(file));
  Must(Finish());
  EXPECT_TRUE(SameBytes(Landed("bad/f"), accepted));
}

// The second try takes three times the timeout, and gets an answer every 20 ms.
class SlowRetryTest : public RefusalTest {
 protected:
  void SetUp() override {
    settings().refusal_timeout = 1s;
    settings().fsync = placement::FsyncTarget::kBacking;
    options().hardware.backing.speed.bytes_per_second = 5000;
    Must(Start());
    const Fault refusing = RefuseWrites("bad");
    file_ = Must(files().Begin("bad/f", ""));
    // Too few in each segment for the landing to join them.
    for (uint64_t at = 0; at < 150; ++at) Must(files().Write(file_, at * 300, Noise(100)));
    ASSERT_EQ(files().Fsync(file_).code(), EDQUOT);
  }

  Handle file_ = 0;
};

TEST_F(SlowRetryTest, AFlushDoesNotGiveUpOnARefusalThatIsOver) {
  EXPECT_TRUE(Must(volume().Flush({.timeout = 1s}, {})).landed);
}

TEST_F(SlowRetryTest, NorDoesAnFsync) { EXPECT_EQ(files().Fsync(file_).code(), 0); }

TEST_F(RefusalTest, AFlushGivesUpOnNoAnswer) {
  Must(Start());
  Must(files().Put("bad/f", "data"));
  Fault silent = RefuseWrites("bad", Fault::kNoAnswer);
  EXPECT_FALSE(TryFlush());
  EXPECT_EQ(Problems(Kind::kRefused), Names{"bad/f"});
  silent.End();
  Must(Finish());
  EXPECT_EQ(Landed("bad/f"), "data");
}

TEST_F(RefusalTest, AFlushStopsWhenItsCallerDoes) {
  Must(Start());
  Must(files().Put("bad/f", "data"));
  const Fault silent = RefuseWrites("bad", Fault::kNoAnswer);
  const auto stop = [](const fs::FlushProgress&) { return false; };
  const fs::FlushOutcome outcome = Must(volume().Flush({.timeout = 1h}, stop));
  EXPECT_FALSE(outcome.landed);
  EXPECT_EQ(outcome.progress.bytes_left, 4);
  Must(files().Put("bad/other", "not asked for"));
  EXPECT_EQ(Must(volume().Flush({.paths = {"bad/f"}, .timeout = 1h}, stop)).progress.bytes_left, 4);
}

// The directory's rename waits behind the silent file.
TEST_F(RefusalTest, AFlushSeesADirectoryOffThatIsRemovedWhileItWaits) {
  Must(backing().MakeDir("d"));
  Must(backing().Put("d/f", "old"));
  Must(Start());
  Must(files().Put("bad/f", "data"));
  Must(files().Move("d", "e"));
  Fault silent = RefuseWrites("bad", Fault::kNoAnswer);
  const auto remove = [&](const fs::FlushProgress&) {
    if (files().Unlink("e/f")) Must(files().RemoveDir("e"));
    silent.End();
    return true;
  };
  EXPECT_TRUE(Must(volume().Flush({.timeout = 1h}, remove)).landed);
  EXPECT_EQ(AllLandedNames(), Names{"bad"});
}

TEST_F(RefusalTest, AWaitingWriterCanBeInterrupted) {
  struct Impatient : BlockingObserver {
    void AboutToBlock() override {}
    bool Interrupted() override { return true; }
  } impatient;
  settings().refusal_timeout = 1h;
  Must(Start());
  const Fault silent = RefuseWrites("bad", Fault::kNoAnswer);
  const Handle file = Must(files().Begin("bad/f", ""));
  SetBlockingObserver(&impatient);
  EXPECT_EQ(files().Write(file, 0, Noise(Segments(20))).code(), EINTR);
  SetBlockingObserver(nullptr);
}

TEST_F(RefusalTest, RemovalsStayHeldUntilReleased) {
  Must(backing().Put("old", Noise(50'000)));
  Must(Start());
  const Fault refusing = RefuseWrites("bad");
  Must(files().Put("bad/new", "new"));
  Must(files().Unlink("old"));
  EXPECT_FALSE(TryFlush());
  EXPECT_TRUE(backing().Has("old"));
  EXPECT_EQ(volume().Status().held_removals, 1);
  EXPECT_GE(volume().Status().held_bytes, 50'000);

  EXPECT_FALSE(TryFlush({.removals_first = true}));
  EXPECT_TRUE(GoesSoon("old"));
  EXPECT_TRUE(Eventually([&] { return volume().Status().held_removals == 0; }));
  EXPECT_EQ(Served("bad/new"), "new");
}

TEST_F(RefusalTest, RemovingARefusedFileEndsTheTrouble) {
  Must(Start());
  const Fault refusing = RefuseWrites("bad");
  Must(files().Put("bad/f", "data"));
  EXPECT_FALSE(TryFlush());
  Must(files().Unlink("bad/f"));
  Must(Drain());
  EXPECT_EQ(Describe(volume().Status().problems), "");
  EXPECT_EQ(AllLandedNames("bad"), Names{});
}

TEST_F(CoreTest, AFileWhoseWriteBackFailedDoesNotPassForWhole) {
  settings().refusal_timeout = 50ms;
  Must(backing().Put("old", "checkpoint"));
  Must(Start());
  const Handle file = Must(files().Begin("new", ""));
  const std::string data = Noise(Segments(20));
  {
    const Fault refusing = RefuseWrites("");
    EXPECT_EQ(volume().file_system().Write(files().FileOf(file), 0, data, /*from_cache=*/true).code(),
              ENOSPC);
  }
  Must(files().Close(file));
  Must(files().Unlink("old"));
  EXPECT_FALSE(TryFlush());
  EXPECT_EQ(Problems(Kind::kLost), Names{"new"});
  EXPECT_EQ(LandedNames(), Names{"old"});

  Must(files().Put("new", data));
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), Names{"new"});
}

}  // namespace
}  // namespace tierfs::test
