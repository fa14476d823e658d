#include "test/cluster/job.h"

#include <fmt/core.h>
#include <gtest/gtest.h>

#include <random>
#include <thread>

#include "base/env/parallel.h"
#include "test/fs/reference/image.h"
#include "test/fs/reference/model_run.h"
#include "test/fs/reference/must.h"
#include "test/fs/reference/scattered_driver.h"
#include "test/support/files.h"
#include "test/support/noise.h"

namespace tierfs::test {
namespace {

using namespace std::chrono_literals;
using cluster::Rank;
using placement::FlushTrigger;

constexpr auto kThenFsync = Driver::Then::kFsyncAndClose;

std::vector<std::string> PathsOf(const fs::Drained& drained, fs::Problem::Kind kind) {
  std::vector<std::string> paths;
  for (const fs::Problem& problem : drained.status.problems) {
    if (problem.kind == kind) paths.push_back(problem.path);
  }
  return paths;
}

// Odd seeds end in a crash and a recovery.
Result<> PlayAgainstModel(uint64_t seed, std::string& log) {
  Job job;
  job.settings.flush = static_cast<FlushTrigger>(seed / 2 % 4);
  job.settings.policy = seed % 3;
  job.ram_segments = seed % 5 == 0 ? 256 : 3;
  job.disk_segments = seed % 3 == 0 ? 4 : 0;
  if (seed % 7 == 0) job.settings.mode = placement::Mode::kSync;
  job.Start();
  Model model;
  Player model_player(model);
  Generator generator(seed, {.segment_bytes = Job::kSegment, .whole_system = false}, model, model_player);
  ScatteredDriver nodes(
      {&job.files(0), &job.files(1), &job.files(2)},
      [&](size_t rank, Handle file) { return job.Publish(rank, file); }, seed);
  Player player(nodes);
  for (uint64_t step = 0; step < NumberFromEnvironment("TIERFS_TEST_STEPS", 200); ++step) {
    const Operation operation = generator.Next();
    const Result<std::string> wanted = model_player.Play(operation);
    const Result<std::string> got = player.Play(operation);
    log += fmt::format("{} on {}\n", Describe(operation), nodes.TakeRoute());
    if (got.code() != wanted.code()) return Explained(EPROTO, got ? "no error" : got.error().Message());
    if (got && *got != *wanted) return Explained(EPROTO, "read " + ByteDifference(*wanted, *got));
    if (step % 50 == 49 && seed % 4 < 2) job.Drain({.timeout = 10ms});
  }
  TRY(model_player.CloseAll());
  TRY(player.CloseAll());
  const Tree served = TRY(ReadTree(job.files(seed % Job::kRanks)));
  TRY(ExpectSame("the served tree", TRY(ReadTree(model)), served));
  if (seed % 2 == 0) {
    job.Finish();
  } else if (const fs::Drained drained = job.Recover(); !drained.landed || !drained.status.problems.empty()) {
    return Explained(EPROTO, "the recovery lists\n" + Describe(drained.status.problems));
  }
  return ExpectSame("the backing directory", served, TRY(ReadTree(job.backing)));
}

TEST(ClusterModel, EveryNodeAnswersAndAllLandsAsTheModelDoes) {
  for (const uint64_t seed : Seeds(16)) {
    std::string log;
    const Result<> result = PlayAgainstModel(seed, log);
    ASSERT_TRUE(result.ok()) << log << "failed with TIERFS_TEST_SEED=" << seed << ": "
                             << result.error().Message();
  }
}

class ClusterTest : public testing::Test, protected Job {
 protected:
  // The RAM tiers are emptied.
  fs::Drained RebootAndRecover(const fs::FlushRequest& request = {.timeout = 100ms}) {
    Stop();
    for (Rank rank = 0; rank < kRanks; ++rank) EmptyDirectory(RamOf(rank));
    boot_id += " again";
    return Recover(request);
  }
};

TEST_F(ClusterTest, WritesAndAppendsOfOneNodeSendNothing) {
  Start();
  const Handle file = Must(files(1).Begin("f", ""));
  const fs::InodeId node_id = Must(files(1).InodeAt("f"));
  const uint64_t before = SentMessages();
  Must(files(1).Write(file, 0, "head"));
  Must(node(1).sharing().Append(files(1).FileOf(file), std::string_view("tail")));
  EXPECT_FALSE(Must(node(1).file_system().ClearSetId(node_id)));
  EXPECT_EQ(Must(files(1).Read(file, 0, 8)), "headtail");
  EXPECT_EQ(SentMessages(), before);
}

TEST_F(ClusterTest, AFileIsUnfinishedWhileAnotherNodeMayStillWriteIt) {
  Start();
  const Handle slow = Must(files(2).Begin("f", "...."));
  Must(files(1).Patch("f", 4, "done"));
  Must(files(2).Write(slow, 0, "late"));
  EXPECT_TRUE(Recover().landed);
  EXPECT_FALSE(backing.Has("f"));
  EXPECT_EQ(Must(backing.Get("f.tierfs-unfinished")), "....done");
}

TEST_F(ClusterTest, FsyncedBytesOutliveARebootAndOthersAreNamed) {
  disk_segments = 16;
  Start();
  const std::string data = Noise(3 * kSegment);
  Must(files(1).Put("synced", data));
  Must(files(2).Patch("synced", 5, "patch", kThenFsync));
  Must(files(2).Put("volatile", data));
  const fs::Drained drained = RebootAndRecover();
  EXPECT_EQ(PathsOf(drained, fs::Problem::Kind::kLost), std::vector<std::string>{"volatile"});
  EXPECT_TRUE(SameBytes(Must(backing.Get("synced")), std::string(data).replace(5, 5, "patch")));
  EXPECT_FALSE(backing.Has("volatile"));
}

TEST_F(ClusterTest, WhatAnFsyncVouchedForGoesOnlyForSomethingAsDurable) {
  disk_segments = 16;
  Start();
  Must(files(1).Put("f", "first version", kThenFsync));
  Must(files(2).Patch("f", 0, "later"));
  Must(files(0).Patch("f", 13, " and more"));
  const fs::Drained drained = RebootAndRecover();
  EXPECT_TRUE(drained.landed);
  EXPECT_EQ(Must(backing.Get("f")), "later version");
  EXPECT_EQ(PathsOf(drained, fs::Problem::Kind::kNotice), std::vector<std::string>{"f"});
}

TEST_F(ClusterTest, DamagedBytesAreNeverLanded) {
  Start();
  const std::string data = Noise(kSegment);
  Must(files(1).Put("f", data));
  const Path pool = std::filesystem::directory_iterator(RamOf(1))->path();
  WriteAt(OpenPath(pool, O_WRONLY), ReadFile(pool).find(data) + 100, "damage");
  EXPECT_EQ(PathsOf(Drain({.timeout = 100ms}), fs::Problem::Kind::kLost), std::vector<std::string>{"f"});
  EXPECT_FALSE(backing.Has("f"));
  EXPECT_EQ(files(2).Get("f").code(), EIO);
}

TEST_F(ClusterTest, ACopyOfTheBaseIsNotServedAfterALandingChangesIt) {
  ram_segments = 4;
  Must(backing.Put("f", "old old old"));
  Start();
  EXPECT_EQ(Must(files(2).Get("f")), "old old old");
  Must(files(1).Patch("f", 4, "new"));
  EXPECT_TRUE(Drain().landed);
  // This pushes the part that has landed out of the writer's tier.
  Must(files(1).Put("large", Noise(4 * kSegment)));
  EXPECT_EQ(Must(files(0).Get("f")), "old new old");
}

TEST_F(ClusterTest, AChangeFromOutsideIsSeenOnEveryNode) {
  Must(backing.Put("f", "first"));
  Must(backing.SetMtime("f", {1000, 0}));
  Start();
  EXPECT_EQ(Must(files(1).Get("f")), "first");
  Must(backing.Patch("f", 0, "F"));
  Must(backing.SetMtime("f", {1000, 0}));
  std::this_thread::sleep_for(2 * settings.revalidate_after);
  for (Rank rank = 0; rank < kRanks; ++rank) EXPECT_EQ(Must(files(rank).Get("f")), "First");
}

TEST_F(ClusterTest, AFileOfManyWindowsLandsFromAllNodes) {
  ram_segments = 400;
  Start();
  const std::string data = Noise((900 * kSegment) + 17);
  Must(files(0).Put("f", ""));
  for (Rank rank = 0; rank < kRanks; ++rank) {
    const size_t share = (data.size() / kRanks) + 1;
    Must(files(rank).Patch("f", rank * share, data.substr(rank * share, share)));
  }
  EXPECT_TRUE(SameBytes(Must(files(1).Get("f")), data));
  Finish();
  EXPECT_TRUE(SameBytes(Must(backing.Get("f")), data));
}

TEST_F(ClusterTest, ConcurrentWritersAndReadersLoseNothingThroughFullTiers) {
  constexpr size_t kRecord = 5003;
  settings.flush = FlushTrigger::kWrite;
  ram_segments = 4;
  Start();
  const std::string data = Noise(240 * kRecord);
  Must(files(0).Put("f", ""));
  ForEachInParallel(2 * kRanks, 2 * kRanks, [&](size_t writer) {
    CoreDriver own(node(writer % kRanks).file_system());
    const Handle file = Must(own.Open("f", O_RDWR, 0));
    for (size_t at = writer * kRecord; at < data.size(); at += 2 * kRanks * kRecord) {
      Must(own.Write(file, at, std::string(kRecord, 'x')));
      Must(own.Write(file, at, data.substr(at, kRecord)));
      const size_t earlier = at >= 8 * kRanks * kRecord ? at - (8 * kRanks * kRecord) : at;
      EXPECT_TRUE(SameBytes(Must(own.Read(file, earlier, kRecord)), data.substr(earlier, kRecord)));
      EXPECT_GE(Must(own.Stat("f")).st_size, at + kRecord);
    }
    Must(own.Close(file));
  });
  EXPECT_TRUE(SameBytes(Must(files(2).Get("f")), data));
  Finish();
  EXPECT_TRUE(SameBytes(Must(backing.Get("f")), data));
}

TEST_F(ClusterTest, ConcurrentAppendsAndLockedIncrementsAllCount) {
  constexpr size_t kThreads = 2 * kRanks;
  constexpr size_t kTurns = 60;
  settings.flush = FlushTrigger::kWrite;
  Start();
  Must(files(0).Put("log", ""));
  Must(files(0).Put("counter", "000000"));
  ForEachInParallel(kThreads, kThreads, [&](size_t thread) {
    fs::Sharing& sharing = node(thread % kRanks).sharing();
    CoreDriver own(node(thread % kRanks).file_system());
    const Handle counter = Must(own.Open("counter", O_RDWR, 0));
    for (size_t turn = 0; turn < kTurns; ++turn) {
      const Handle log = Must(own.Open("log", O_WRONLY, 0));
      Must(sharing.Append(own.FileOf(log), std::string(3, static_cast<char>('a' + thread))));
      Must(own.Close(log));
      Must(sharing.SetLock(own.FileOf(counter), {.type = fs::Lock::Type::kWrite, .owner = thread}, true));
      Must(own.Write(counter, 0, fmt::format("{:06}", std::stoi(Must(own.Read(counter, 0, 6))) + 1)));
      Must(sharing.SetLock(own.FileOf(counter), {.owner = thread}, false));
    }
    Must(own.Close(counter));
  });
  Finish();
  EXPECT_EQ(Must(backing.Get("counter")), fmt::format("{:06}", kThreads * kTurns));
  const std::string log = Must(backing.Get("log"));
  EXPECT_EQ(log.size(), 3 * kThreads * kTurns);
  for (size_t thread = 0; thread < kThreads; ++thread)
    EXPECT_EQ(std::ranges::count(log, 'a' + thread), 3 * kTurns);
}

TEST(ClusterHomes, AStreamLeavesTheNextWindowOfAnInputToTheNodeThatReadsIt) {
  constexpr uint64_t kWindowBytes = cluster::kWindowSegments * Job::kSegment;
  Job job;
  const std::string data = Noise(2 * kWindowBytes);
  WriteFile(job.backing_dir / "input", data);
  job.Start();
  for (const Rank rank : {1, 2}) {
    const uint64_t sent = job.SentMessages();
    const Handle file = *job.files(rank).Open("input", O_RDONLY, 0);
    for (uint64_t at = (rank - 1) * kWindowBytes; at < rank * kWindowBytes; at += Job::kSegment)
      ASSERT_TRUE(*job.files(rank).Read(file, at, Job::kSegment) == data.substr(at, Job::kSegment));
    ASSERT_EQ(job.files(rank).Close(file).code(), 0);
    // Through another home, each segment would take two.
    EXPECT_LT(job.SentMessages() - sent, cluster::kWindowSegments / 2) << "rank " << rank;
  }
}

}  // namespace
}  // namespace tierfs::test
