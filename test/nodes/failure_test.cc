// Daemons that die or fall silent, and what can be recovered with and without their state.

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <csignal>
#include <future>
#include <map>
#include <nlohmann/json.hpp>
#include <random>
#include <set>
#include <system_error>

#include "test/fs/reference/model_run.h"
#include "test/nodes/nodes_test.h"

namespace tierfs::test {
namespace {

using namespace std::chrono_literals;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::Not;

class NodesFailure : public NodesTest {
 protected:
  void SetUp() override {
    Mount(land_at_exit_);
    WriteOnEveryNode();
    WriteShared("in-parts", shared_);
  }

  // The other nodes ask for bytes that only `gone` has. Those that do not fail must get the right ones.
  [[nodiscard]] int FailuresWithout(int gone) const {
    std::atomic<int> failures = 0;
    InParallel(kNodes, [&](int rank) {
      if (rank == gone) return;
      const Outcome read = RunProgram({"cat", Node(rank) / NameBy(gone)}, {}, 30s);
      if (read.status == EXIT_FAILURE) {
        ++failures;
      } else {
        EXPECT_TRUE(SameBytes(read.out, DataBy(gone))) << "on rank " << rank << ", status " << read.status;
      }
    });
    return failures;
  }

  void ExpectAllIn(const Path& folder) const {
    EXPECT_THAT(ListNames(folder), ElementsAre("in-parts", NameBy(0), NameBy(1), NameBy(2)));
    ExpectEveryNodesFileIn(folder);
    EXPECT_TRUE(Holds(folder / "in-parts", shared_));
  }

  void ExpectRecoverLandsAll() const {
    ASSERT_TRUE(DaemonsEnd());
    EXPECT_TRUE(Succeeded(Tierfs(RecoverWords())));
    ExpectAllIn(store_);
    ExpectCleanEnd();
  }

  void KillAndRecover(int rank) const {
    SignalDaemon(rank, SIGKILL);
    ASSERT_TRUE(Eventually([&] { return !DaemonRuns(rank); }));
    EXPECT_EQ(FailuresWithout(rank), kNodes - 1);
    ExpectRecoverLandsAll();
  }

  // As if another machine had taken its place.
  void LoseNode(int rank) const {
    Crash(rank);
    DetachMountsBelow(Node(rank));
    remove_all(StateOf(rank));
    remove_all(TierOf(rank));
    MakeFoldersOf(rank);
  }

  const std::string shared_ = Noise(2'000'003);
};

TEST_F(NodesFailure, WhenRankZeroDiesRequestsFailAndRecoverLandsAll) { KillAndRecover(0); }

TEST_F(NodesFailure, TheCloseOfACopyOfItsDescriptorDoesNotFinishAFile) {
  WriteFile(Node(1) / "state", "old and whole");
  ASSERT_TRUE(Succeeded(Tierfs({"flush", Node(1)})));
  {
    const Fd writer = OpenPath(Node(1) / "state", O_WRONLY | O_TRUNC);
    WriteAt(writer, 0, "half");
    close(dup(writer.get()));
    std::this_thread::sleep_for(3s);
    Crash(0);
  }
  EXPECT_TRUE(Succeeded(Tierfs(RecoverWords())));
  EXPECT_EQ(ReadFile(store_ / "state"), "old and whole");
  EXPECT_EQ(ReadFile(store_ / "state.tierfs-unfinished"), "half");
}

TEST_F(NodesFailure, WhenAnotherRankDiesRequestsFailAndRecoverLandsAll) { KillAndRecover(2); }

TEST_F(NodesTest, SyncLandsEveryNodesFiles) {
  Mount({"--flush", "exit"});
  const std::string data = Noise(2'000'003);
  WriteFile(Node(1) / "closed", data);
  EXPECT_TRUE(Succeeded(
      RunProgram({"sync", "--file-system", Node(2)},
                 {.environment = {"LD_PRELOAD=" + BuiltProgram("libtierfs_preload.so").string()}})));
  EXPECT_TRUE(Holds(store_ / "closed", data));
}

// The launcher sees nothing wrong, so only the daemons can notice.
TEST_F(NodesFailure, WhenARankFallsSilentRequestsFailAndRecoverLandsAll) {
  const Path threads = fmt::format("/proc/{}/task", CounterOf(1, "pid"));
  SignalDaemon(1, SIGSTOP);
  ASSERT_TRUE(Eventually([&] {
    return std::ranges::all_of(ListNames(threads), [&](const std::string& thread) {
      return ReadFile(threads / thread / "stat").find(") T ") != std::string::npos;
    });
  }));
  // Once one daemon has ended, the launcher continues the stopped one to end it, and it may answer the other.
  EXPECT_GE(FailuresWithout(1), 1);
  SignalDaemon(1, SIGKILL);
  ExpectRecoverLandsAll();
}

TEST_F(NodesFailure, MountingAgainServesAndLandsAll) {
  Crash(1);
  Mount(land_at_exit_);
  for (int rank = 0; rank < kNodes; ++rank) ExpectAllIn(Node(rank));
  EXPECT_EQ(Status().at("errors").dump(), "[]");
  Unmount();
  ExpectAllIn(store_);
}

TEST_F(NodesFailure, BorrowedRoomIsRecoveredToo) {
  const std::string large = Noise(20 * kMiB, 1);
  WriteFile(Node(1) / "large", large);
  ASSERT_GT(TotalOf("borrowed_bytes"), 0);
  Crash(1);
  EXPECT_TRUE(Succeeded(Tierfs(RecoverWords())));
  EXPECT_TRUE(Holds(store_ / "large", large));
  ExpectCleanEnd();
}

TEST_F(NodesFailure, RecoverOnOneNodeAloneAsksForTheLauncher) {
  Crash(2);
  for (int rank = 0; rank < kNodes; ++rank)
    EXPECT_TRUE(Ended(Tierfs({"recover", "--state", StateOf(rank)}), kNotLanded, {"--launcher"}));
  EXPECT_TRUE(Refused(Tierfs({"recover"}), kWrongUsage, {(disk_ / "state{rank}").native() + "' --launcher"}));
  ExpectRecoverLandsAll();
}

TEST_F(NodesFailure, ADifferentNumberOfRanksIsRefused) {
  Crash(0);
  DetachMountsBelow(disk_.path());
  MakeFoldersOf(kNodes);
  for (const int ranks : {kNodes - 1, kNodes + 1}) {
    launcher_ = Mpirun(ranks);
    for (const Words& words : {LaunchWords("mount"), RecoverWords()}) {
      SCOPED_TRACE(fmt::format("{} with {} ranks", words.front(), ranks));
      const Outcome outcome = Tierfs(words);
      EXPECT_TRUE(Ended(outcome, kFailed, {" 3"}) || Ended(outcome, kWrongUsage, {" 3"})) << outcome;
      ASSERT_EQ(MountedCount(), 0);
      EXPECT_EQ(MountType(Node(kNodes)), "");
    }
  }
  launcher_ = Mpirun(kNodes);
  ExpectRecoverLandsAll();
}

TEST_F(NodesFailure, WithoutANodesStateItsFilesAreNamedAndTheRestLand) {
  LoseNode(2);
  const Outcome outcome = Tierfs(RecoverWords());
  EXPECT_TRUE(Ended(outcome, kNotLanded, {"lost", NameBy(2), "in-parts"}));
  for (const int rank : {0, 1}) {
    EXPECT_THAT(outcome.err, Not(HasSubstr(NameBy(rank))));
    EXPECT_TRUE(Holds(store_ / NameBy(rank), DataBy(rank)));
  }
  EXPECT_FALSE(exists(store_ / NameBy(2)));
  EXPECT_FALSE(exists(store_ / "in-parts"));

  EXPECT_TRUE(Succeeded(Tierfs(RecoverWords({"--discard-lost"}))));
  EXPECT_THAT(ListNames(store_), ElementsAre(NameBy(0), NameBy(1)));
  ExpectCleanEnd();
}

// Nobody is left who knows of the file that only rank 0 wrote.
TEST_F(NodesFailure, WithoutRankZerosStateWhatTheOthersHoldWholeLands) {
  create_directories(Node(1) / "deep/down");
  WriteFile(Node(2) / "deep/down/f", DataBy(2));
  LoseNode(0);
  EXPECT_TRUE(Ended(Tierfs(RecoverWords()), kNotLanded, {"lost", "in-parts"}));
  for (const int rank : {1, 2}) EXPECT_TRUE(Holds(store_ / NameBy(rank), DataBy(rank)));
  EXPECT_TRUE(Holds(store_ / "deep/down/f", DataBy(2)));
  EXPECT_FALSE(exists(store_ / "in-parts"));

  EXPECT_TRUE(Succeeded(Tierfs(RecoverWords({"--discard-lost"}))));
  EXPECT_THAT(ListNames(store_), ElementsAre("deep", NameBy(1), NameBy(2)));
  ExpectCleanEnd();
}

TEST_F(NodesFailure, WithoutRankZerosStateRecoverFailsUntilTheLossIsAccepted) {
  ASSERT_TRUE(Succeeded(Tierfs({"flush", Node(0)})));
  WriteFile(Node(0) / "unknown", "to the others");
  LoseNode(0);
  const Outcome first = Tierfs(RecoverWords());
  EXPECT_TRUE(Ended(first, kNotLanded, {"rank 0's state is gone", "--discard-lost"}));
  EXPECT_TRUE(Ended(Tierfs(RecoverWords()), kNotLanded, {"--discard-lost"}));
  EXPECT_TRUE(Succeeded(Tierfs(RecoverWords({"--discard-lost"}))));
  ExpectEveryNodesFileIn(store_);
  ExpectCleanEnd();
}

TEST_F(NodesFailure, RecoverOfAStateFolderThatNoNodeHasFails) {
  Crash(0);
  const Outcome outcome = Tierfs({"recover", "--state", disk_ / "typo{rank}", "--launcher", launcher_});
  EXPECT_TRUE(Ended(outcome, kFailed, {"check the path"}));
  EXPECT_FALSE(exists(disk_ / "typo0"));
  ExpectRecoverLandsAll();
}

TEST_F(NodesTest, ARecoveryThatCannotLandKeepsAllAndMountsNothing) {
  SlowDir& slow = UseSlowBacking();
  Mount(land_at_exit_);
  WriteOnEveryNode();
  Crash(1);
  const Words soon{"--timeout", "300ms"};
  slow.RefuseWrites(EDQUOT);
  EXPECT_TRUE(Ended(Tierfs(RecoverWords(soon)), kNotLanded, {"refused", "quota", "--launcher"}));
  EXPECT_TRUE(
      Ended(Tierfs(LaunchWords("mount", soon)), kNotLanded, {"first landing", "quota", "not mounting"}));
  EXPECT_EQ(MountedCount(), 0);
  slow.Heal();
  EXPECT_TRUE(Ended(Tierfs(RecoverWords()), 0, {"recovered the job"}));
  ExpectEveryNodesFileIn(store_);
  ExpectCleanEnd();
}

// Works in a folder of its own from random nodes, and knows what that must hold whenever a daemon dies.
class Job {
 public:
  // `folders` is the same one, as each node sees it.
  Job(std::vector<Path> folders, uint64_t seed) : folders_(std::move(folders)), random_(seed) {}

  // Returns at the first error, with its words.
  std::string Run(const std::atomic<bool>& stop) {
    try {
      while (!stop) {
        Step();
        files_ = next_;
        earlier_.insert(files_.begin(), files_.end());
        writing_.clear();
        ++steps_;
      }
    } catch (const std::system_error& error) {
      return error.what();
    }
    return "";
  }

  [[nodiscard]] int steps() const { return steps_; }
  // Not before the daemons are gone: a close would pass off a file that was cut short as finished.
  void DropOpenFiles() { open_.clear(); }

  // The folder must be as it was before the step under way, or after it.
  void Check(const Path& folder) const {
    Files found;
    for (const std::string& name : ListNames(folder)) found[name] = ReadFile(folder / name);
    if (!writing_.empty()) found.erase(writing_ + ".tierfs-unfinished");
    // What was removed to make way for it never comes back under its name.
    if (const auto kept = found.find(writing_ + ".tierfs-previous");
        kept != found.end() && earlier_.contains({writing_, kept->second}))
      found.erase(kept);
    EXPECT_TRUE(found == files_ || found == next_)
        << folder << " has" << Summary(found) << "\nbefore the last step:" << Summary(files_)
        << "\nafter it:" << Summary(next_);
  }

 private:
  using Files = std::map<std::string, std::string>;

  static std::string Summary(const Files& files) {
    std::string text;
    for (const auto& [name, data] : files)
      text += fmt::format(" {} ({} bytes, hash {:04x})", name, data.size(),
                          std::hash<std::string>()(data) & 0xffff);
    return text;
  }

  uint64_t Below(uint64_t bound) { return random_() % bound; }
  const Path& AnyNode() { return folders_[Below(folders_.size())]; }
  std::string AnyData() {
    const uint64_t size = 1 + Below(Below(2) == 0 ? 20 * kKiB : 2 * kMiB);
    return Noise(size, random_());
  }

  // There are few names, so that files are also rewritten and replaced.
  void Step() {
    const std::string name(1, static_cast<char>('a' + Below(6)));
    const std::string other(1, static_cast<char>('a' + Below(6)));
    const bool plain = Below(2) == 0;
    if (!plain && !files_.contains(name)) {
      Share(name);
    } else if (!plain && name != other) {
      Rename(name, other);
    } else {
      Put(name);
    }
  }

  void Put(const std::string& name) {
    writing_ = name;
    next_[name] = AnyData();
    open_.push_back(OpenPath(AnyNode() / name, O_WRONLY | O_CREAT | O_TRUNC));
    WriteAt(open_.back(), 0, next_[name]);
    CloseAll();
  }

  void Share(const std::string& name) {
    writing_ = name;
    next_[name] = AnyData();
    const size_t record_bytes = 1 + next_[name].size() / (kNodes + Below(20));
    for (const Path& folder : folders_) open_.push_back(OpenPath(folder / name, O_WRONLY | O_CREAT));
    for (int rank = 0; rank < kNodes; ++rank) WriteShare(open_[rank], rank, next_[name], record_bytes);
    CloseAll();
  }

  void Rename(const std::string& from, const std::string& to) {
    next_[to] = files_.at(from);
    next_.erase(from);
    const Path& folder = AnyNode();
    rename(folder / from, folder / to);
  }

  void CloseAll() {
    for (Fd& file : open_) Close(file);
    open_.clear();
  }

  const std::vector<Path> folders_;
  std::mt19937_64 random_;
  Files files_;                                            // After the last step that finished.
  Files next_;                                             // After the step under way,
  std::string writing_;                                    // which creates or rewrites this file.
  std::set<std::pair<std::string, std::string>> earlier_;  // What each name has held.
  std::vector<Fd> open_;
  std::atomic<int> steps_ = 0;
};

// The seed fixes the choices, not the timing.
class NodesKill : public NodesTest, public testing::WithParamInterface<uint64_t> {
 protected:
  Job JobIn(const std::string& folder, uint64_t seed) const {
    create_directory(Node(static_cast<int>(seed % kNodes)) / folder);
    return Job({Node(0) / folder, Node(1) / folder, Node(2) / folder}, seed);
  }
};

TEST_P(NodesKill, EveryClosedFileIsWholeAndNoneIsTorn) {
  SCOPED_TRACE(fmt::format("TIERFS_TEST_SEED={}", GetParam()));
  std::mt19937_64 random(GetParam());
  const Words triggers{"write", "periodic", "exit", "close"};
  UseRamTiers("4M");
  Mount({"--flush", triggers[GetParam() % triggers.size()], "--flush-interval", "20ms"});

  std::array<Job, 2> jobs{JobIn("0", random()), JobIn("1", random())};
  std::atomic<bool> killed = false;
  std::atomic<bool> stop = false;
  auto working = std::async(std::launch::async, [&] {
    InParallel(jobs.size(), [&](int index) {
      const std::string error = jobs[index].Run(stop);
      EXPECT_TRUE(killed) << "before the kill: " << error;
    });
  });
  EXPECT_TRUE(Eventually([&] { return jobs[0].steps() >= 10 && jobs[1].steps() >= 10; }));
  std::this_thread::sleep_for(std::chrono::milliseconds(random() % 400));
  killed = true;
  SignalDaemon(static_cast<int>(GetParam() % kNodes), SIGKILL);
  const bool ended = DaemonsEnd();
  stop = true;
  working.get();
  ASSERT_TRUE(ended);
  for (Job& job : jobs) job.DropOpenFiles();

  if (GetParam() % 2 == 0) {
    Mount();
    for (size_t index = 0; index < jobs.size(); ++index)
      jobs[index].Check(Node(static_cast<int>(random() % kNodes)) / std::to_string(index));
    Unmount();
  } else {
    ASSERT_TRUE(Succeeded(Tierfs(RecoverWords())));
    ExpectCleanEnd();
  }
  ASSERT_THAT(ListNames(store_), ElementsAre("0", "1"));
  for (size_t index = 0; index < jobs.size(); ++index) jobs[index].Check(store_ / std::to_string(index));
}

// Any three seeds in a row kill each rank once.
INSTANTIATE_TEST_SUITE_P(Seeded, NodesKill, testing::ValuesIn(Seeds(3)), testing::PrintToStringParamName());

}  // namespace
}  // namespace tierfs::test
