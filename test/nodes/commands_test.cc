// Starting and ending a job's daemons, the commands on any node, and where a job's data goes.

#include <fmt/core.h>

#include <algorithm>
#include <csignal>
#include <map>
#include <nlohmann/json.hpp>
#include <set>

#include "test/nodes/nodes_test.h"

namespace tierfs::test {
namespace {

using namespace std::chrono_literals;
using nlohmann::json;
using testing::ElementsAre;
using testing::IsEmpty;
using testing::Pair;

class NodesLaunch : public NodesTest {
 protected:
  void ExpectSignalEndsTheJobAndDrains(int signal) {
    Process run(Words{BuiltProgram("tierfs")} + LaunchWords("run", land_at_exit_) +
                Words{"--", "sleep", "100"});
    const auto job_runs = [&] {
      return RunProgram({"pgrep", "-P", std::to_string(run.pid()), "sleep"}).status == 0;
    };
    ASSERT_TRUE(Eventually([&] { return !run.Running() || job_runs(); }) && run.Running()) << run.err();
    FindDaemons();
    WriteOnEveryNode();
    EXPECT_THAT(ListNames(store_), IsEmpty());
    run.Signal(signal);
    EXPECT_TRUE(Ended(run.Wait(), 128 + signal));
    ExpectEveryNodesFileIn(store_);
    ExpectCleanEnd();
  }
};

TEST_F(NodesLaunch, UnmountOnAnyNodeDrainsAndEndsAll) {
  for (int rank = 0; rank < kNodes; ++rank) {
    SCOPED_TRACE(fmt::format("unmount on rank {}", rank));
    Mount(land_at_exit_);
    WriteOnEveryNode();
    EXPECT_THAT(ListNames(store_), IsEmpty());
    Unmount(rank);
    ExpectEveryNodesFileIn(store_);
    EXPECT_EQ(ListNames(store_).size(), kNodes);
    for (const std::string& name : ListNames(store_)) remove(store_ / name);
  }
}

TEST_F(NodesLaunch, UnmountsOnAllNodesAtOnceAllSucceed) {
  UseSlowBacking({.megabytes_per_second = 2});
  Mount(land_at_exit_);
  const std::string data = Noise(4 * kMiB);
  WriteFile(Node(1) / "f", data);
  InParallel(kNodes, [&](int rank) { EXPECT_TRUE(Succeeded(Tierfs({"unmount", Node(rank)}))); });
  EXPECT_TRUE(Holds(store_ / "f", data));
  ExpectCleanEnd();
}

TEST_F(NodesLaunch, TheDaemonsStayUntilAPlainFusermountHasTakenTheLastMount) {
  Mount(land_at_exit_);
  WriteOnEveryNode();
  for (const int rank : {0, 2}) ASSERT_TRUE(Succeeded(RunProgram({"fusermount3", "-u", Node(rank)})));
  ExpectEveryNodesFileIn(Node(1));
  EXPECT_THAT(ListNames(store_), IsEmpty());
  ASSERT_TRUE(Succeeded(RunProgram({"fusermount3", "-u", Node(1)})));
  ASSERT_TRUE(DaemonsEnd());
  ExpectEveryNodesFileIn(store_);
  ExpectCleanEnd();
}

TEST_F(NodesLaunch, InTheForegroundOnlyTheCommandsCtrlCUnmounts) {
  Process mount(Words{BuiltProgram("tierfs")} + LaunchWords("mount", land_at_exit_ + Words{"--foreground"}));
  ASSERT_TRUE(Eventually([&] { return !mount.Running() || MountedCount() == kNodes; }) && mount.Running())
      << mount.err();
  FindDaemons();
  WriteOnEveryNode();
  for (int rank = 0; rank < kNodes; ++rank) SignalDaemon(rank, SIGINT);
  EXPECT_TRUE(Eventually([&] { return ListNames(store_) == Words{NameBy(0), NameBy(1), NameBy(2)}; }));
  EXPECT_EQ(MountedCount(), kNodes);
  mount.Signal(SIGINT);
  EXPECT_TRUE(Succeeded(mount.Wait()));
  ExpectEveryNodesFileIn(store_);
  ExpectCleanEnd();
}

TEST_F(NodesLaunch, ABackingDirectoryThatIsNotSharedIsRefused) {
  for (int rank = 0; rank < kNodes; ++rank) create_directory(disk_ / fmt::format("own{}", rank));
  backing_ = disk_ / "own{rank}";
  EXPECT_TRUE(Refused(Tierfs(LaunchWords("mount")), kFailed, {"own1", "all nodes share"}));
  EXPECT_EQ(MountedCount(), 0);
}

TEST_F(NodesLaunch, TwoRanksOnOneMountpointAreRefused) {
  const Outcome outcome =
      Tierfs({"mount", backing_, Node(0), "--launcher", launcher_, "--state", disk_ / "own{rank}"});
  EXPECT_TRUE(Refused(outcome, kWrongUsage, {"ranks 0 and 1", "{rank}"}));
  EXPECT_EQ(MountedCount(), 0);
}

TEST_F(NodesLaunch, AFileIsNotCopiedOntoItsOwnBackingPath) {
  WriteFile(store_ / "f", "precious");
  Mount();
  for (const char* program : {"cp", "mv", "install"}) {
    for (const int rank : {0, 2})
      EXPECT_TRUE(Ended(RunProgram({program, Node(rank) / "f", store_ / "f"}), kFailed, {"busy"})) << program;
  }
  for (const char* line : {"rsync -a --remove-source-files f $b/f || exit 1", "cp f $other", "mv f $other/f",
                           "cd $other && cp -r $OLDPWD/. ."}) {
    const Words folders{"b=" + store_.native(), "other=" + Node(0).native()};
    EXPECT_TRUE(Ended(RunShell(line, Node(1), folders), kFailed, {"busy"})) << line;
  }
  EXPECT_TRUE(Succeeded(RunProgram({"cp", Node(1) / "f", Node(0) / "copy"})));
  EXPECT_TRUE(Succeeded(RunProgram({"cp", Node(1) / "f", store_ / "other"})));
  EXPECT_TRUE(Succeeded(RunProgram(
      {"python3", "-c", "import shutil, sys; shutil.move(*sys.argv[1:])", Node(1) / "f", store_ / "f"})));
  Unmount();
  EXPECT_TRUE(Holds(store_ / "f", "precious"));
}

TEST_F(NodesLaunch, AnyProgramsCopyOntoTheBackingPathKeepsTheFile) {
  const std::vector<std::string> contents{Noise(100'000), Noise(40'000'000)};
  for (size_t at = 0; at < 2 * contents.size(); ++at)
    WriteFile(store_ / std::to_string(at), contents[at / 2]);
  Mount();
  for (size_t at = 0; at < 2 * contents.size(); ++at) {
    const std::string name = std::to_string(at);
    EXPECT_TRUE(Succeeded(RunProgram(
        {"python3", "-c", "import os, shutil; shutil.copy(os.environ['f'], os.environ['b'])"},
        {.environment = {"f=" + (Node(at % 2 == 0 ? 0 : 2) / name).native(), "b=" + backing_.native()}})));
  }
  Unmount();
  EXPECT_EQ(ListNames(store_).size(), 2 * contents.size());
  for (size_t at = 0; at < 2 * contents.size(); ++at)
    EXPECT_TRUE(Holds(store_ / std::to_string(at), contents[at / 2])) << at;
}

TEST_F(NodesLaunch, ALandingPassesAnotherNodesLease) {
  const std::string bytes = Noise(3'000'000);
  WriteFile(store_ / "f", bytes);
  Mount();
  {
    const Fd reader = OpenPath(Node(2) / "f", O_RDONLY);
    WriteAt(OpenPath(Node(1) / "f", O_WRONLY), 0, "new");
    EXPECT_TRUE(Succeeded(Tierfs({"flush", Node(0), "--timeout", "20s"})));
    EXPECT_EQ(ReadAt(reader, 0, 3), "new");
  }
  Unmount();
  EXPECT_TRUE(Holds(store_ / "f", "new" + bytes.substr(3)));
}

TEST_F(NodesLaunch, OneBusyNodeKeepsAllMounted) {
  Mount(land_at_exit_);
  for (const auto& [busy, asked] : {std::pair(2, 0), std::pair(0, 1), std::pair(1, 1)}) {
    SCOPED_TRACE(fmt::format("rank {} is busy, and rank {} is asked", busy, asked));
    const Fd in_use = OpenPath(Node(busy), O_RDONLY | O_DIRECTORY);
    EXPECT_TRUE(Ended(Tierfs({"unmount", Node(asked)}), kFailed, {"stays mounted"}));
    ASSERT_EQ(MountedCount(), kNodes);
    const std::string data = Noise(200'000, busy);
    WriteShared("f", data);
    ExpectEveryNodeReads("f", data);
  }
  WriteOnEveryNode();
  Unmount();
  ExpectEveryNodesFileIn(store_);
}

TEST_F(NodesLaunch, RunGivesTheJobsStatusOnceEveryNodeHasLanded) {
  const std::string script = R"sh(
      echo "$TIERFS_MOUNT"
      for rank in 0 1 2; do echo $rank >> "$0/node$rank/log"; done
      exit 7)sh";
  const Outcome outcome =
      Tierfs(LaunchWords("run", land_at_exit_) + Words{"--", "sh", "-c", script, disk_.path()});
  EXPECT_TRUE(Ended(outcome, 7));
  EXPECT_EQ(outcome.out, Node(0).native() + "\n");
  EXPECT_TRUE(Holds(store_ / "log", "0\n1\n2\n"));
  ExpectCleanEnd();
}

TEST_F(NodesLaunch, SigtermToRunEndsTheJobAndDrainsEveryNode) { ExpectSignalEndsTheJobAndDrains(SIGTERM); }

TEST_F(NodesLaunch, CtrlCToRunEndsTheJobAndDrainsEveryNode) { ExpectSignalEndsTheJobAndDrains(SIGINT); }

TEST_F(NodesLaunch, AJobOfSeveralNodesWithNoLauncherIsWarned) {
  const std::string warning = "only this one is mounted";
  const Words alone{
      "run", backing_, Node(0), "--state", StateOf(0), "--tier", "ram:4M:" + TierOf(0).native()};
  const auto run_in_job_of = [](int nodes, const Words& words) {
    return Tierfs(words + Words{"--", "true"},
                  {.environment = {fmt::format("SLURM_JOB_NUM_NODES={}", nodes)}});
  };
  EXPECT_TRUE(Ended(run_in_job_of(4, alone), 0, {warning, "--launcher"}));
  for (const Outcome& quiet : {run_in_job_of(1, alone), run_in_job_of(kNodes, LaunchWords("run"))}) {
    EXPECT_TRUE(Succeeded(quiet));
    EXPECT_THAT(quiet.err, testing::Not(testing::HasSubstr(warning)));
  }
}

TEST_F(NodesLaunch, ALauncherThatIsMissingOrFailsIsNamed) {
  for (const char* launcher : {"no-such-launcher", "false"}) {
    launcher_ = launcher;
    EXPECT_TRUE(Refused(Tierfs(LaunchWords("mount")), kFailed, {launcher}));
    ExpectCleanEnd();
  }
}

TEST_F(NodesLaunch, OneNodeThatCannotMountLeavesNothingMounted) {
  remove(Node(1));
  const Outcome outcome = Tierfs(LaunchWords("mount"));
  EXPECT_TRUE(Ended(outcome, kFailed, {"rank 1"}) || Ended(outcome, kWrongUsage, {"rank 1"})) << outcome;
  ExpectCleanEnd();
  MakeFoldersOf(1);
  Mount();
  Unmount();
}

class NodesCommands : public NodesTest {
 protected:
  // The bytes of a file in each rank's tiers, for those that have any.
  static std::map<int, uint64_t> Holders(const Path& path) {
    std::map<int, uint64_t> holders;
    for (const json& node : Ask({"where", path}).at(0).value("nodes", json::array())) {
      EXPECT_NE(node.at("host"), "");
      if (node.at("bytes") != 0) holders[node.at("rank")] = node.at("bytes");
    }
    return holders;
  }

  [[nodiscard]] uint64_t PinnedBytes() const {
    const json status = Status();
    uint64_t total = 0;
    for (const json& node : status.at("nodes"))
      total += node.at("tiers").at(0).at("pinned_bytes").get<uint64_t>();
    return total;
  }

  // A copy of a file that has only just changed is not trusted, and would be fetched again.
  void PutInput(std::string_view data) const {
    WriteFile(store_ / "input", data);
    std::this_thread::sleep_for(2100ms);
  }

  // Sent by all nodes while one opens a new file, writes the same bytes in `writes` pieces, and closes it.
  uint64_t MessagesToWrite(int rank, int flags, size_t writes) {
    const std::string piece = Noise(1'000'000 / writes);
    const uint64_t before = TotalOf("sent_messages");
    Fd file = OpenPath(Node(rank) / std::to_string(files_++), O_WRONLY | O_CREAT | flags);
    for (size_t done = 0; done < writes; ++done) {
      WriteAt(file, done * piece.size(), piece);
      // Or the kernel would gather them into a few.
      EXPECT_EQ(
          ErrnoOf(sync_file_range(file.get(), 0, 0, SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER)), 0);
    }
    Close(file);
    std::this_thread::sleep_for(50ms);  // The kernel's release comes after the close has returned.
    return TotalOf("sent_messages") - before;
  }

 private:
  int files_ = 0;
};

TEST_F(NodesCommands, StatusShowsThisNodeAndTheWholeJob) {
  Mount(land_at_exit_);
  WriteFile(Node(1) / "one", Noise(kMiB));
  WriteFile(Node(2) / "two", Noise(2 * kMiB));
  std::set<pid_t> pids;
  for (int rank = 0; rank < kNodes; ++rank) {
    const json status = Status(rank);
    SCOPED_TRACE(status.dump());
    EXPECT_EQ(status.at("rank"), rank);
    EXPECT_EQ(status.at("mountpoint"), Node(rank).native());
    EXPECT_EQ(status.at("dirty_bytes"), 3 * kMiB);
    EXPECT_EQ(status.at("errors"), json::array());
    EXPECT_EQ(status.at("tiers").at(0).at("dir"), TierOf(rank).native());
    EXPECT_EQ(status.at("tiers").at(0).at("dirty_bytes"), rank * kMiB);
    ASSERT_EQ(status.at("nodes").size(), kNodes);
    EXPECT_EQ(status.at("nodes").at(rank).at("pid"), status.at("pid"));
    pids.insert(status.at("pid").get<pid_t>());
    for (int other = 0; other < kNodes; ++other) {
      const json& node = status.at("nodes").at(other);
      EXPECT_EQ(node.at("rank"), other);
      EXPECT_NE(node.at("host"), "");
      EXPECT_EQ(node.at("dirty_bytes"), other * kMiB);
      EXPECT_EQ(node.at("borrowed_bytes"), 0);
      EXPECT_GT(node.at("sent_messages"), 0);
      EXPECT_GT(node.at("sent_bytes"), 0);
      EXPECT_EQ(node.at("tiers").at(0).at("dir"), TierOf(other).native());
    }
  }
  EXPECT_EQ(pids.size(), kNodes);

  ASSERT_TRUE(Succeeded(Tierfs({"flush", Node(0)})));
  for (int rank = 0; rank < kNodes; ++rank) {
    const json status = Status(rank);
    EXPECT_EQ(status.at("dirty_bytes"), 0);
    EXPECT_EQ(status.at("backing").at("written_bytes"), 3 * kMiB);
  }
}

TEST_F(NodesCommands, WhereNamesTheNodes) {
  Mount(land_at_exit_);
  WriteFile(Node(1) / "f", Noise(kMiB));
  Fd file = OpenPath(Node(2) / "f", O_WRONLY);
  WriteAt(file, kMiB, Noise(2 * kMiB));
  Close(file);
  for (int rank = 0; rank < kNodes; ++rank) {
    EXPECT_THAT(Holders(Node(rank) / "f"), ElementsAre(Pair(1, kMiB), Pair(2, 2 * kMiB))) << "rank " << rank;
    EXPECT_EQ(Ask({"where", Node(rank) / "f"}).at(0).at("dirty_bytes"), 3 * kMiB) << "rank " << rank;
  }
}

TEST_F(NodesCommands, FlushAndEvictReachAnotherNodesFile) {
  Mount(land_at_exit_);
  WriteOnEveryNode();
  for (int writer = 0; writer < kNodes; ++writer) {
    SCOPED_TRACE(NameBy(writer));
    const Path next = Node((writer + 1) % kNodes) / NameBy(writer);
    const Path last = Node((writer + 2) % kNodes) / NameBy(writer);
    EXPECT_TRUE(Succeeded(Tierfs({"flush", next})));
    EXPECT_TRUE(Holds(store_ / NameBy(writer), DataBy(writer)));
    EXPECT_THAT(Holders(next), ElementsAre(Pair(writer, DataBy(writer).size())));
    EXPECT_TRUE(Succeeded(Tierfs({"evict", last})));
    EXPECT_THAT(Holders(next), IsEmpty());
    EXPECT_TRUE(Holds(next, DataBy(writer)));
  }
}

TEST_F(NodesCommands, AFlushOfOneFileCollectsItsOpenWritesAndNoOthers) {
  Mount(land_at_exit_);
  // In a process of its own, since each program that this one starts closes its files and so publishes them.
  Process writer({"python3", "-c", R"(
import os, time
for name in "by-command", "by-attribute", "other":
    os.write(os.open(name, os.O_WRONLY | os.O_CREAT), b"data")
print("written", flush=True)
time.sleep(100))"},
                 {.working_dir = Node(1)});
  ASSERT_TRUE(Eventually([&] { return !writer.out().empty(); }));
  const auto flush_by_attribute = [](const Path& path) {
    return Succeeded(RunProgram({"getfattr", "-n", "user.tierfs.do:flush", path}));
  };
  EXPECT_TRUE(Succeeded(Tierfs({"flush", Node(2) / "by-command"})));
  EXPECT_EQ(ReadFile(store_ / "by-command"), "data");
  EXPECT_TRUE(flush_by_attribute(Node(2) / "by-attribute"));
  EXPECT_EQ(ReadFile(store_ / "by-attribute"), "data");
  EXPECT_EQ(file_size(Node(2) / "other"), 0U);
  EXPECT_FALSE(exists(store_ / "other"));
  EXPECT_TRUE(flush_by_attribute(Node(2)));
  EXPECT_EQ(ReadFile(store_ / "other"), "data");
}

TEST_F(NodesCommands, WhatOneNodePrefetchesServesAll) {
  SlowDir& slow = UseSlowBacking();
  const std::string data = Noise(6 * kMiB);
  PutInput(data);
  Mount();
  ASSERT_TRUE(Succeeded(Tierfs({"prefetch", Node(1) / "input"})));
  const uint64_t fetched = slow.traffic().read_bytes;
  EXPECT_GE(fetched, data.size());
  ExpectEveryNodeReads("input", data);
  EXPECT_EQ(slow.traffic().read_bytes, fetched);
}

TEST_F(NodesCommands, APinFromOneNodeHoldsUntilAnotherUnpins) {
  const std::string data = Noise(4 * kMiB);
  PutInput(data);
  Mount();
  ASSERT_TRUE(Succeeded(Tierfs({"pin", Node(1) / "input"})));
  EXPECT_GE(PinnedBytes(), data.size());
  EXPECT_EQ(Ask({"where", Node(2) / "input"}).at(0).at("pin"), "ram");
  Tierfs({"evict", Node(0) / "input"});
  EXPECT_THAT(Holders(Node(0) / "input"), testing::Not(IsEmpty()));

  ASSERT_TRUE(Succeeded(Tierfs({"unpin", Node(2) / "input"})));
  EXPECT_EQ(PinnedBytes(), 0);
  EXPECT_TRUE(Succeeded(Tierfs({"evict", Node(0) / "input"})));
  EXPECT_THAT(Holders(Node(0) / "input"), IsEmpty());
}

TEST_F(NodesCommands, EveryNodesHeatmapShowsWhatOneHasRead) {
  const std::string data = Noise(3 * kMiB);
  WriteFile(store_ / "input", data);
  Mount();
  ASSERT_TRUE(Holds(Node(1) / "input", data));
  for (int rank = 0; rank < kNodes; ++rank) {
    json heat;
    EXPECT_TRUE(Eventually(
        [&] {
          heat = Ask({"heatmap", Node(rank) / "input"});
          uint64_t warm_bytes = 0;
          for (const json& segment : heat.at("segments"))
            warm_bytes += segment.at("references") > 0 ? segment.at("length").get<uint64_t>() : 0;
          return warm_bytes == data.size();
        },
        10s))
        << "rank " << rank << ": " << heat;
  }
}

// The rank that keeps a file's layout varies with the file, and so does the cost of opening and closing it.
TEST_F(NodesCommands, WritesToAFileOnOneNodeSendNoMessages) {
  UseRamTiers("32M");
  Mount(land_at_exit_);
  for (const int rank : {0, 1}) {
    for (const int flags : {0, O_APPEND}) {
      std::vector<uint64_t> for_one;
      std::vector<uint64_t> for_many;
      for (int trial = 0; trial < 4; ++trial) {
        for_one.push_back(MessagesToWrite(rank, flags, 1));
        for_many.push_back(MessagesToWrite(rank, flags, 200));
      }
      // A file is also published twice a second, and the machine may be slow.
      EXPECT_LE(std::ranges::min(for_many), std::ranges::max(for_one) + 50)
          << "rank " << rank << ", flags " << flags;
    }
  }
}

using NodesTiers = NodesCommands;

TEST_F(NodesTiers, AFullNodeBorrowsFromTheOthers) {
  SlowDir& slow = UseSlowBacking();
  Mount(land_at_exit_);
  const std::string data = Noise(25 * kMiB);
  WriteFile(Node(1) / "f", data);
  EXPECT_GE(TotalOf("borrowed_bytes"), data.size() - 16 * kMiB);
  EXPECT_GE(Holders(Node(1) / "f").size(), 2);
  DropPageCache(Node(1) / "f");
  ExpectEveryNodeReads("f", data);
  EXPECT_EQ(slow.traffic().written_bytes, 0);
  Unmount();
  EXPECT_TRUE(Holds(store_ / "f", data));
}

TEST_F(NodesTiers, WritersGoOnWhenEveryNodeIsFull) {
  SlowDir& slow = UseSlowBacking();
  UseRamTiers("2M");
  Mount(land_at_exit_);
  const auto data_by = [](int rank) { return Noise(10 * kMiB, rank); };
  InParallel(kNodes, [&](int rank) { WriteFile(Node(rank) / NameBy(rank), data_by(rank)); });
  WriteShared("shared", data_by(kNodes));
  EXPECT_GE(slow.traffic().written_bytes, (4 * 10 - kNodes * 2) * kMiB);
  for (int rank = 0; rank < kNodes; ++rank) ExpectEveryNodeReads(NameBy(rank), data_by(rank));
  ExpectEveryNodeReads("shared", data_by(kNodes));
  Unmount();
  for (int rank = 0; rank < kNodes; ++rank) EXPECT_TRUE(Holds(store_ / NameBy(rank), data_by(rank)));
  EXPECT_TRUE(Holds(store_ / "shared", data_by(kNodes)));
}

TEST_F(NodesTiers, InputThatEveryNodeReadsIsFetchedOnce) {
  SlowDir& slow = UseSlowBacking();
  UseRamTiers("32M");
  const std::string data = Noise(24 * kMiB);
  PutInput(data);
  Mount();
  ExpectEveryNodeReads("input", data);
  EXPECT_LE(slow.traffic().read_bytes, data.size() * 11 / 10);
}

TEST_F(NodesTiers, WhatHasLandedIsStillReadFromItsWriter) {
  SlowDir& slow = UseSlowBacking();
  Mount();
  const std::string data = Noise(6 * kMiB);
  WriteFile(Node(1) / "f", data);
  ASSERT_TRUE(Succeeded(Tierfs({"flush", Node(1)})));
  const uint64_t sent = CounterOf(1, "sent_bytes");
  ExpectEveryNodeReads("f", data);
  EXPECT_EQ(slow.traffic().read_bytes, 0);
  EXPECT_GE(CounterOf(1, "sent_bytes") - sent, data.size());
}

TEST_F(NodesTiers, ASharedTierIsReadWithoutItsWriter) {
  WriteFile(disk_ / "tierfs.toml",
            fmt::format("[[tier]]\nname = 'burst'\nshared = true\nsize = '32M'\ndir = '{}'\n",
                        disk_.Folder("burst").native()));
  tier_options_ = {"--config", disk_ / "tierfs.toml"};
  Mount(land_at_exit_);
  const std::string data = Noise(16 * kMiB);
  WriteFile(Node(1) / "f", data);
  ExpectEveryNodeReads("f", data);
  EXPECT_LT(CounterOf(1, "sent_bytes"), data.size() / 16);
  EXPECT_THAT(ListNames(store_), IsEmpty());
  Unmount();
  EXPECT_TRUE(Holds(store_ / "f", data));
}

using NodesLanding = NodesTest;

TEST_F(NodesLanding, AnOldCheckpointWaitsForAFileClosedEarlierOnAnotherNode) {
  SlowDir& slow = UseSlowBacking();
  for (const char* folder : {"old", "new"}) create_directory(store_ / folder);
  WriteFile(store_ / "old/checkpoint", "old");
  Mount({"--flush-interval", "50ms"});
  slow.RefuseWrites(ENOSPC, "new/*");
  WriteFile(Node(2) / "new/checkpoint", DataBy(2));
  ASSERT_TRUE(remove(Node(0) / "old/checkpoint"));
  WriteFile(Node(1) / "unrelated", DataBy(1));

  EXPECT_TRUE(Ended(Tierfs({"flush", Node(0), "--timeout", "1s"}), kNotLanded, {"new/checkpoint"}));
  EXPECT_TRUE(Holds(store_ / "unrelated", DataBy(1)));
  EXPECT_TRUE(Holds(store_ / "old/checkpoint", "old"));
  EXPECT_FALSE(exists(store_ / "new/checkpoint"));
  for (int rank = 0; rank < kNodes; ++rank)
    EXPECT_THAT(Status(rank).at("errors").dump(), testing::HasSubstr("new/checkpoint")) << "rank " << rank;

  slow.Heal();
  ASSERT_TRUE(Eventually([&] { return !exists(store_ / "old/checkpoint"); }));
  EXPECT_TRUE(Holds(store_ / "new/checkpoint", DataBy(2)));
  Unmount();
}

}  // namespace
}  // namespace tierfs::test
