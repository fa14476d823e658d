// A log that replaces an earlier run's.

#include <sys/inotify.h>

#include <array>

#include "test/fs/core_fixture.h"

namespace tierfs::test {
namespace {

class LogTest : public CoreTest {
 protected:
  LogTest() {
    settings().publish_open_after = 200ms;
    Must(backing().Put("log", "first run"));
  }

  Handle BeginLog(const std::string& previous = "log.tierfs-previous") {
    StartWith(FlushTrigger::kPeriodic);
    const Handle log = Must(files().Begin("log", "one\n"));
    EXPECT_TRUE(LandsSoon("log", "one\n"));
    EXPECT_EQ(Landed(previous), "first run");
    return log;
  }
};

TEST_F(LogTest, TakesItsNameAndTheOldOneStaysUntilTheClose) {
  const Handle log = BeginLog();
  Must(files().Write(log, 4, "two\n"));
  Must(Drain());
  EXPECT_EQ(Landed("log"), "one\ntwo\n");
  EXPECT_EQ(Landed("log.tierfs-previous"), "first run");
  LetBeliefsExpire();
  EXPECT_EQ(ServedNames(), Names{"log"});
  Must(files().Close(log));
  EXPECT_TRUE(GoesSoon("log.tierfs-previous"));
  EXPECT_EQ(Describe(volume().Status().problems), "");
}

TEST_F(LogTest, AKillAfterItsCloseKeepsNoOldOne) {
  const Handle log = BeginLog();
  Must(Drain());
  const Fault silent(options().backing, Fault::Calls::kNames, EIO);
  Must(files().Close(log));
  Must(Kill());
  Must(Start());
  EXPECT_EQ(ServedNames(), Names{"log"});
}

// With one thread, the log's job asks for the name before the old one's has begun.
TEST_F(LogTest, TheOldOneHasItsNewNameFirst) {
  settings().landing_threads = 1;
  const Fd events(inotify_init1(IN_NONBLOCK | IN_CLOEXEC));
  ASSERT_GE(inotify_add_watch(events.get(), options().backing.c_str(), IN_MOVED_TO), 0);
  BeginLog();
  std::array<char, kPageBytes> bytes{};
  ASSERT_GT(read(events.get(), bytes.data(), bytes.size()), 0);
  EXPECT_STREQ(&bytes[sizeof(inotify_event)], "log.tierfs-previous");
}

TEST_F(LogTest, TheOldOneGoesAtAnFsync) {
  const Handle log = BeginLog();
  Must(files().Fsync(log));
  EXPECT_TRUE(GoesSoon("log.tierfs-previous"));
}

TEST_F(LogTest, TheOldOneGoesWithTheLog) {
  const Handle log = BeginLog();
  Must(files().Unlink("log"));
  Must(files().Close(log));
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), Names{});
}

TEST_F(LogTest, TheOldOneIsKeptAfterACrash) {
  BeginLog();
  Stop();
  Must(Start());
  EXPECT_TRUE(Reports(Kind::kNotice, "log.tierfs-previous"));
  Must(Finish());
  EXPECT_EQ(Landed("log"), "one\n");
  EXPECT_EQ(Landed("log.tierfs-previous"), "first run");
}

TEST_F(LogTest, WhatAnEarlierCrashKeptIsNotOverwritten) {
  Must(backing().Put("log.tierfs-previous", "older still"));
  const Handle log = BeginLog("log.tierfs-previous-2");
  Must(files().Close(log));
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), (Names{"log", "log.tierfs-previous"}));
  EXPECT_EQ(Landed("log.tierfs-previous"), "older still");
}

TEST_F(LogTest, TheOldOneMayBeRemovedFromOutside) {
  const Handle log = BeginLog();
  Must(backing().Unlink("log.tierfs-previous"));
  Must(files().Close(log));
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), Names{"log"});
}

TEST_F(LogTest, TheOldOneStaysForALogThatWasRenamedBeforeItLanded) {
  StartWith(FlushTrigger::kPeriodic);
  const Handle log = Must(files().Begin("log", "one\n"));
  Must(files().Move("log", "moved"));
  ASSERT_TRUE(LandsSoon("moved", "one\n"));
  Must(Drain());
  EXPECT_EQ(AllLandedNames(), (Names{"moved", "moved.tierfs-previous"}));
  EXPECT_EQ(Landed("moved.tierfs-previous"), "first run");
  Must(files().Close(log));
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), Names{"moved"});
}

class LogOntoAnotherFileTest : public LogTest {
 protected:
  Handle BeginLogOntoAnotherFile() {
    Must(backing().Put("other", "the other file"));
    StartWith(FlushTrigger::kPeriodic);
    const Handle log = Must(files().Begin("log", "one\n"));
    Must(files().Move("log", "other"));
    EXPECT_TRUE(LandsSoon("other", "one\n"));
    return log;
  }

  void ExpectBothKept() {
    EXPECT_EQ(AllLandedNames(), (Names{"other", "other.tierfs-previous", "other.tierfs-previous-2"}));
    EXPECT_EQ(Landed("other.tierfs-previous"), "the other file");
    EXPECT_EQ(Landed("other.tierfs-previous-2"), "first run");
  }
};

TEST_F(LogOntoAnotherFileTest, BothOldOnesStayUntilTheClose) {
  const Handle log = BeginLogOntoAnotherFile();
  Must(Drain());
  ExpectBothKept();
  Must(files().Close(log));
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), Names{"other"});
}

TEST_F(LogOntoAnotherFileTest, BothOldOnesAreKeptAfterACrash) {
  BeginLogOntoAnotherFile();
  Stop();
  Must(Start());
  Must(Finish());
  ExpectBothKept();
}

TEST_F(LogTest, AnOldOneThatHadNotLandedStaysForALogThatWasRenamed) {
  StartWith(FlushTrigger::kPeriodic);
  Handle log{};
  {
    const Fault refusal = RefuseWrites("");
    Must(files().Put("log", "second run"));
    log = Must(files().Begin("log", "one\n"));
    Must(files().Move("log", "moved"));
    std::this_thread::sleep_for(3 * settings().publish_open_after);
  }
  ASSERT_TRUE(LandsSoon("moved", "one\n"));
  Must(Drain());
  EXPECT_EQ(AllLandedNames(), (Names{"moved", "moved.tierfs-previous"}));
  EXPECT_EQ(Landed("moved.tierfs-previous"), "second run");
  Must(files().Close(log));
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), Names{"moved"});
}

// The removal makes the old one wait for all that was declared before it, and the log waits for the old one.
TEST_F(LogTest, AnOldOneDoesNotWaitForTheLogThatReplacesIt) {
  StartWith(FlushTrigger::kExit);
  Must(files().Put("brief", "gone before it lands"));
  Must(files().Put("log", "second run"));
  const Handle log = Must(files().Begin("log", "one\n"));
  Must(files().Move("log", "moved"));
  Must(files().Unlink("brief"));
  std::this_thread::sleep_for(2 * settings().publish_open_after);
  ASSERT_TRUE(Drain());
  EXPECT_EQ(Landed("moved"), "one\n");
  EXPECT_EQ(Landed("moved.tierfs-previous"), "second run");
  Must(files().Close(log));
}

class LogInADirectoryTest : public LogTest {
 protected:
  LogInADirectoryTest() {
    Must(backing().MakeDir("d"));
    Must(backing().Put("d/out", "first run"));
  }

  Handle BeginLogInDirectory() {
    StartWith(FlushTrigger::kPeriodic);
    const Handle log = Must(files().Begin("d/out", "one\n"));
    EXPECT_TRUE(LandsSoon("d/out", "one\n"));
    return log;
  }

  void ExpectKeptAfterACrash(const std::string& previous, const Names& names) {
    Stop();
    Must(Start());
    EXPECT_EQ(Served(previous), "first run");
    EXPECT_TRUE(Reports(Kind::kNotice, previous));
    Must(Finish());
    EXPECT_EQ(AllLandedNames(), names);
    EXPECT_EQ(Landed(previous), "first run");
  }
};

TEST_F(LogInADirectoryTest, TheOldOneFollowsAMove) {
  const Handle log = BeginLogInDirectory();
  Must(files().Move("d/out", "moved"));
  Must(files().RemoveDir("d"));
  Must(Drain());
  EXPECT_EQ(AllLandedNames(), (Names{"log", "moved", "moved.tierfs-previous"}));
  EXPECT_EQ(Landed("moved.tierfs-previous"), "first run");
  Must(files().Close(log));
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), (Names{"log", "moved"}));
}

TEST_F(LogInADirectoryTest, TheOldOneIsKeptBesideTheMovedLogAfterACrash) {
  BeginLogInDirectory();
  Must(files().Move("d/out", "moved"));
  Must(files().RemoveDir("d"));
  ExpectKeptAfterACrash("moved.tierfs-previous", {"log", "moved", "moved.tierfs-previous"});
}

TEST_F(LogInADirectoryTest, TheOldOneIsKeptAboveARemovedDirectoryAfterACrash) {
  BeginLogInDirectory();
  Must(Drain());
  Must(backing().Unlink("d/out"));
  LetBeliefsExpire();
  ASSERT_TRUE(Eventually([&] { return !files().Has("d/out"); }));
  Must(files().RemoveDir("d"));
  ExpectKeptAfterACrash("out.tierfs-previous", {"log", "out.tierfs-previous"});
}

TEST(WritePattern, ALogIsAppendedToAndMostlyIdle) {
  const Instant start{1h};
  const auto is_log = [&](Duration every, Duration takes, bool appends) {
    metad::WritePattern pattern{.since = start};
    for (Instant at = start; at < start + 10s; at += every) pattern.Note(appends, at, at + takes);
    return pattern.IsLog(start + 10s);
  };
  EXPECT_TRUE(is_log(10ms, 50us, true));
  EXPECT_FALSE(is_log(10ms, 50us, false));
  EXPECT_FALSE(is_log(1ms, 50us, true)) << "formats its output";
  EXPECT_FALSE(is_log(1s, 900ms, true)) << "waits for room";
}

}  // namespace
}  // namespace tierfs::test
