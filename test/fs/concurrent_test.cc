// Many threads in one core. Also run under ThreadSanitizer.

#include <functional>
#include <future>
#include <random>

#include "test/fs/core_fixture.h"
#include "test/fs/reference/model_run.h"

namespace tierfs::test {
namespace {

constexpr int kThreads = 4;

// The parameter is a seed for VaryOptions.
class ConcurrentTest : public CoreTest, public testing::WithParamInterface<uint64_t> {
 protected:
  ConcurrentTest() { VaryOptions(GetParam(), *this); }

  // Runs `work` in several threads, while one more keeps flushing and asking for the status.
  void Together(const std::function<void(int thread, Driver& driver)>& work) {
    std::vector<std::future<void>> threads;
    threads.reserve(kThreads);
    for (int thread = 0; thread < kThreads; ++thread) {
      threads.push_back(std::async(std::launch::async, [&, thread] {
        CoreDriver driver(volume().file_system(), CoreDriver::Sharing::kWithOthers);
        work(thread, driver);
      }));
    }
    for (std::future<void>& thread : threads) {
      while (thread.wait_for(20ms) != std::future_status::ready) Meddle();
      thread.get();
    }
  }

  void ExpectToLandAsServed() {
    const Tree served = Must(ReadTree(files()));
    EXPECT_EQ(Describe(volume().Status().problems), "");
    Must(Finish());
    EXPECT_EQ(Differences(served, Must(ReadTree(backing()))), "");
  }

 private:
  void Meddle() {
    Must(volume().Flush({}, [](const fs::FlushProgress&) { return false; }));
    for (const fs::TierStatus& tier : volume().Status().tiers)
      EXPECT_LE(tier.used_bytes, tier.capacity_bytes);
    std::ignore = volume().Where("", [](const fs::FileLocation&) {});  // What it visits may go meanwhile.
  }
};

Operation MovedBelow(const std::string& dir, Operation operation) {
  operation.path = operation.path.empty() ? dir : JoinPath(dir, operation.path);
  if (operation.kind == Operation::Kind::kRename || operation.kind == Operation::Kind::kLink) {
    operation.other = JoinPath(dir, operation.other);
  }
  return operation;
}

TEST_P(ConcurrentTest, ThreadsInTheirOwnDirectoriesMatchTheirModels) {
  Must(Start());
  Together([&](int thread, Driver& driver) {
    const std::string dir = std::to_string(thread);
    Model model;
    Model below;  // The same, with the paths that the core is given.
    Must(driver.MakeDir(dir));
    Must(below.MakeDir(dir));
    Player on_model(model);
    Player on_below(below);
    Player on_core(driver);
    Generator generator((GetParam() * kThreads) + thread, {.segment_bytes = kSegment, .whole_system = false},
                        model, on_model);
    for (int step = 0; step < 150; ++step) {
      const Operation operation = generator.Next();
      const Result<std::string> wanted = on_model.Play(operation);
      ASSERT_EQ(on_below.Play(MovedBelow(dir, operation)).code(), wanted.code());
      const Result<std::string> got = on_core.Play(MovedBelow(dir, operation));
      ASSERT_EQ(got.code(), wanted.code()) << Describe(operation);
      ASSERT_TRUE(!got.ok() || *got == *wanted)
          << Describe(operation) << ": " << ByteDifference(*wanted, *got);
    }
    Must(on_core.CloseAll());
    EXPECT_EQ(Differences(Must(ReadTree(below, dir)), Must(ReadTree(driver, dir))), "");
  });
  ExpectToLandAsServed();
}

TEST_P(ConcurrentTest, ThreadsShareOneFileStripeByStripe) {
  constexpr size_t kStripe = 5000;  // So that neighbours share segments and pages.
  constexpr int kStripes = 64;
  constexpr int kRounds = 3;
  Must(backing().Put("shared", Noise(kStripe * kStripes)));
  Must(Start());
  Together([](int thread, Driver& driver) {
    const Handle file = Must(driver.Open("shared", O_RDWR, 0));
    for (int turn = thread; turn < kRounds * kStripes; turn += kThreads) {
      const uint64_t offset = turn % kStripes * kStripe;
      const std::string before =
          turn < kStripes ? Noise(offset + kStripe).substr(offset) : Noise(kStripe, turn - kStripes + 1);
      ASSERT_TRUE(SameBytes(Must(driver.Read(file, offset, kStripe)), before)) << "turn " << turn;
      Must(driver.Write(file, offset, Noise(kStripe, turn + 1)));
      if (turn % 13 == 0) Must(driver.Fsync(file));
    }
    Must(driver.Close(file));
  });
  std::string wanted;
  for (int i = 1; i <= kStripes; ++i) wanted += Noise(kStripe, ((kRounds - 1) * kStripes) + i);
  EXPECT_TRUE(SameBytes(Served("shared"), wanted));
  ExpectToLandAsServed();
}

TEST_P(ConcurrentTest, ReadersOfAReplacedFileSeeOneWholeVersion) {
  const auto version = [](int number) { return static_cast<char>(number) + Noise(Segments(1.5), number); };
  Must(backing().Put("current", version(0)));
  Must(Start());
  Together([&](int thread, Driver& driver) {
    for (int turn = 1; turn <= 40; ++turn) {
      if (thread < 2) {
        Must(driver.Put(std::to_string(thread), version(turn)));
        Must(driver.Move(std::to_string(thread), "current"));
        continue;
      }
      const Result<std::string> data = driver.Get("current");
      if (data.code() == ESTALE || data.code() == ENOENT) continue;  // Replaced between lookup and open.
      ASSERT_TRUE(SameBytes(Must(data), version(Must(data).at(0))));
    }
  });
  ExpectToLandAsServed();
}

// The old contents change hands while other threads look for something to push out of the tiers.
TEST_P(ConcurrentTest, RewritesLeaveEveryBucketWithOneOwner) {
  Must(Start());
  Together([](int thread, Driver& driver) {
    for (int turn = 0; turn < 60; ++turn) {
      const std::string path = std::to_string((thread * 3) + (turn % 3));
      const std::string data = Noise(Segments(1.5), (turn * kThreads) + thread);
      Must(driver.Put(path, data));
      ASSERT_TRUE(SameBytes(Must(driver.Get(path)), data)) << path;
    }
  });
  ExpectToLandAsServed();
}

// Takes one step over names that other threads use too, so most outcomes are possible.
Result<> Scramble(Driver& driver, std::mt19937_64& random) {
  const auto any_file = [&] { return std::string(random() % 2 == 0 ? "d/" : "e/") + "abc"[random() % 3]; };
  const std::string path = any_file();
  const std::string other = any_file();
  switch (random() % 8) {
    case 0:
    case 1:
      return driver.Put(path, Noise(random() % Segments(2)));
    case 2:
      return driver.Patch(path, random() % Segments(2), "patch", kThenFsync);
    case 3:
      return driver.Unlink(path);
    case 4:
      return driver.Link(path, other);
    case 5:
      return driver.Move(path, other);
    case 6:
      return driver.Rename("d", "e", RENAME_EXCHANGE);
    default:
      TRY(driver.List(ParentOf(path)));
      TRY(driver.Get(path));
      return {};
  }
}

TEST_P(ConcurrentTest, ThreadsFightOverTheSameNames) {
  Must(backing().MakeDir("d"));
  Must(backing().Put("d/a", Noise(Segments(2))));
  Must(Start());
  Must(files().MakeDir("e"));
  Together([](int thread, Driver& driver) {
    std::mt19937_64 random((GetParam() * kThreads) + thread);
    for (int step = 0; step < 150; ++step) {
      const Result<> result = Scramble(driver, random);
      const int code = result.code();
      ASSERT_TRUE(code == 0 || code == ENOENT || code == EEXIST || code == ESTALE)
          << result.error().Message();
    }
  });
  ExpectToLandAsServed();
}

INSTANTIATE_TEST_SUITE_P(Seeds, ConcurrentTest, testing::ValuesIn(Seeds(8)));

using ConcurrentReadTest = CoreTest;

TEST_F(ConcurrentReadTest, ReadersOfColdDataShareOneFetch) {
  const std::string data = Noise(Segments(3));
  Must(backing().Put("input", data));
  LetTimesSettle();
  Must(Start());
  Fault slow(options().backing, Fault::Calls::kReads, Fault::kNoAnswer);
  std::vector<std::future<Result<std::string>>> readers;
  readers.reserve(kThreads);
  for (int i = 0; i < kThreads; ++i) {
    readers.push_back(std::async(std::launch::async, [&] {
      return CoreDriver(volume().file_system(), CoreDriver::Sharing::kWithOthers).Get("input");
    }));
  }
  EXPECT_TRUE(Eventually([&] { return slow.hits() > 0; }));
  slow.End();
  for (auto& reader : readers) EXPECT_TRUE(SameBytes(Must(reader.get()), data));
  EXPECT_EQ(volume().Status().backing_read_bytes, data.size());
}

using ConcurrentLandingTest = CoreTest;

TEST_F(ConcurrentLandingTest, OnlyAWriteToTheSegmentThatIsBeingCopiedWaits) {
  options().tiers.erase(options().tiers.begin());
  StartWith(FlushTrigger::kExit);
  CoreDriver driver(volume().file_system(), CoreDriver::Sharing::kWithOthers);
  const Handle file = Must(driver.Open("f", O_RDWR | O_CREAT, 0644));
  const std::string first = Noise(kSegment, 1);
  const std::string second = Noise(kSegment, 2);
  Must(driver.Write(file, 0, Noise(Segments(2))));

  Fault slow(disk_dir(), Fault::Calls::kReads, Fault::kNoAnswer);
  auto landing = std::async(std::launch::async, [&] { return Drain(); });
  EXPECT_TRUE(Eventually([&] { return slow.hits() > 0; }));
  auto beside = std::async(std::launch::async, [&] { return driver.Write(file, kSegment, second); });
  EXPECT_EQ(beside.wait_for(30s), std::future_status::ready);
  auto onto = std::async(std::launch::async, [&] { return driver.Write(file, 0, first); });
  EXPECT_EQ(onto.wait_for(100ms), std::future_status::timeout);
  slow.End();
  Must(beside.get());
  Must(onto.get());
  Must(landing.get());
  Must(driver.Close(file));
  Must(Finish());
  EXPECT_TRUE(SameBytes(Landed("f"), first + second));
}

// Losing a link changes a file's ctime, as a rewrite from outside would.
TEST_F(ConcurrentLandingTest, AFileIsRemovedWhileAnotherOfItsLinksIsBeingReplaced) {
  StartWith(FlushTrigger::kExit);
  Must(files().Put("kept", "old"));
  Must(files().Link("kept", "replaced"));
  Must(files().Put("next", "new"));
  Must(Drain());
  LetBeliefsExpire();
  Must(files().Move("next", "replaced"));

  Fault slow(options().backing, Fault::Calls::kSyncs, Fault::kNoAnswer);
  auto landing = std::async(std::launch::async, [&] { return Drain(); });
  EXPECT_TRUE(LandsSoon("replaced", "new"));
  EXPECT_EQ(Served("kept"), "old");
  Must(files().Unlink("kept"));
  slow.End();
  Must(landing.get());
  EXPECT_EQ(Describe(volume().Status().problems), "");
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), Names{"replaced"});
}

}  // namespace
}  // namespace tierfs::test
