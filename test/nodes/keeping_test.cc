// --keep over many nodes.

#include <nlohmann/json.hpp>

#include "test/nodes/nodes_test.h"

namespace tierfs::test {
namespace {

using namespace std::chrono_literals;

class NodesKeeping : public NodesTest {
 protected:
  NodesKeeping() {
    WriteFile(store_ / "input", input_);
    // A copy of a file that has only just changed is not trusted.
    std::this_thread::sleep_for(2100ms);
  }

  void ReadAndKeep() {
    Mount({"--keep"});
    EXPECT_TRUE(Holds(Node(1) / "input", input_));
    UnmountAndKeep();
  }

  void UnmountAndKeep() const {
    const Outcome ended = Tierfs({"unmount", Node(2)});
    EXPECT_TRUE(Succeeded(ended));
    EXPECT_THAT(ended.err, testing::HasSubstr("for the next mount"));
    EXPECT_TRUE(DaemonsEnd());
  }

  [[nodiscard]] uint64_t FetchedBytes() const { return Status().at("backing").at("read_bytes"); }

  std::string input_ = Noise(3 * kMiB);
};

TEST_F(NodesKeeping, TheNextJobFindsInputsAndOutputsInTheTiers) {
  Mount({"--keep"});
  EXPECT_TRUE(Holds(Node(1) / "input", input_));
  WriteOnEveryNode();
  UnmountAndKeep();
  ExpectEveryNodesFileIn(store_);
  Mount();
  EXPECT_TRUE(Holds(Node(1) / "input", input_));
  ExpectEveryNodesFileIn(Node(0));
  EXPECT_EQ(FetchedBytes(), 0);
  Unmount();
}

TEST_F(NodesKeeping, AJobThatGivesNoStateFolderFindsIt) {
  ReadAndKeep();
  ASSERT_TRUE(Succeeded(Tierfs({"mount", backing_, disk_ / "node{rank}", "--launcher", launcher_})));
  FindDaemons();
  EXPECT_TRUE(Holds(Node(1) / "input", input_));
  EXPECT_EQ(FetchedBytes(), 0);
  Unmount();
}

TEST_F(NodesKeeping, AChangeBetweenTheJobsShows) {
  ReadAndKeep();
  input_.replace(kMiB, 7, "changed");
  WriteAt(OpenPath(store_ / "input", O_WRONLY), kMiB, "changed");
  Mount();
  ExpectEveryNodeReads("input", input_);
  Unmount();
}

TEST_F(NodesKeeping, ACopyFromBeforeTheJobsOwnLandingIsNotServed) {
  for (const std::string word : {"first", "other", "third"}) {
    Mount({"--keep"});
    EXPECT_TRUE(Holds(Node(1) / "input", input_)) << word;
    input_.replace(kMiB, word.size(), word);
    WriteAt(OpenPath(Node(2) / "input", O_WRONLY), kMiB, word);
    UnmountAndKeep();
    // So that only the copy and the backing file have those bytes.
    std::filesystem::remove_all(StateOf(2));
  }
}

TEST_F(NodesKeeping, RecoverFreesIt) {
  ReadAndKeep();
  const Outcome freed = Tierfs(RecoverWords());
  EXPECT_TRUE(Succeeded(freed));
  EXPECT_THAT(freed.err, testing::HasSubstr("freed what was kept"));
  ExpectCleanEnd();
}

TEST_F(NodesKeeping, FewerRanksAreToldWhatTheOthersStillHold) {
  ReadAndKeep();
  const Outcome alone = Tierfs({"recover", "--state", StateOf(1)});
  EXPECT_EQ(alone.status, 1);
  EXPECT_THAT(alone.err, testing::HasSubstr("was kept by a job of 3 nodes"));
  const std::string all = std::exchange(launcher_, Mpirun(2));
  EXPECT_THAT(Tierfs(RecoverWords()).err,
              testing::AllOf(testing::HasSubstr("ranks 2 and up"), testing::HasSubstr(all)));
  launcher_ = all;
  EXPECT_TRUE(Succeeded(Tierfs(RecoverWords())));
  ExpectCleanEnd();
}

TEST_F(NodesKeeping, AJobWithOtherTiersStartsAfresh) {
  ReadAndKeep();
  UseRamTiers("24M");
  Mount();
  EXPECT_TRUE(Holds(Node(1) / "input", input_));
  EXPECT_EQ(FetchedBytes(), input_.size());
  Unmount();
}

TEST_F(NodesKeeping, WithoutRankZerosShareTheOthersIsFreed) {
  ReadAndKeep();
  std::filesystem::remove_all(StateOf(0));
  for (const std::string& pool : ListNames(TierOf(0))) std::filesystem::remove(TierOf(0) / pool);
  // It gets the id that the input had.
  const std::string other = Noise(2 * kMiB).substr(1);
  WriteFile(store_ / "other", other);
  Mount();
  EXPECT_TRUE(Holds(Node(1) / "other", other));
  Unmount();
}

}  // namespace
}  // namespace tierfs::test
