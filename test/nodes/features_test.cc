// Pipelines, hints, prefetching, fsck and the preload library, over many nodes.

#include <fmt/core.h>
#include <sys/xattr.h>

#include <nlohmann/json.hpp>

#include "test/nodes/nodes_test.h"

namespace tierfs::test {
namespace {

using namespace std::chrono_literals;
using testing::ElementsAre;
using testing::HasSubstr;

class NodesPipelines : public NodesTest {
 protected:
  [[nodiscard]] Words WithStages(const std::string& stages, const std::string& more = "") const {
    WriteFile(
        disk_ / "rules.toml",
        fmt::format("[[rule]]\nmatch = '*.log'\npipeline = [{}]\noutput = '{{path}}.gz'\n{}", stages, more));
    return {"--config", disk_ / "rules.toml"};
  }

  static std::string Unzipped(const Path& file) { return RunProgram({"gzip", "-dc", file}).out; }

  const std::string data_ = Noise((3 * kMiB) + 1);
};

TEST_F(NodesPipelines, AFileThatAllNodesWroteGetsOneResult) {
  Mount(WithStages("'gzip'", "mode = 'scratch'"));
  WriteShared("a.log", data_);
  ASSERT_TRUE(Succeeded(Tierfs({"flush", Node(2)})));
  EXPECT_TRUE(SameBytes(Unzipped(Node(1) / "a.log.gz"), data_));
  Unmount();
  EXPECT_THAT(ListNames(store_), ElementsAre("a.log.gz"));
  EXPECT_TRUE(SameBytes(Unzipped(store_ / "a.log.gz"), data_));
}

TEST_F(NodesPipelines, ARecoveryRunsWhatTheDeadJobOwed) {
  const Path gate = disk_ / "gate";
  Mount(WithStages(
      fmt::format("{{ command = ['sh', '-c', 'test -e {} || exec sleep 60; gzip'] }}", gate.native())));
  WriteFile(Node(1) / "a.log", data_);
  Crash(2);
  WriteFile(gate, "");
  ASSERT_TRUE(Succeeded(Tierfs(RecoverWords())));
  EXPECT_TRUE(Holds(store_ / "a.log", data_));
  EXPECT_TRUE(SameBytes(Unzipped(store_ / "a.log.gz"), data_));
  ExpectCleanEnd();
}

TEST_F(NodesPipelines, AFailureKeepsTheInputAndFailsTheRun) {
  const Outcome run = Tierfs(LaunchWords("run", WithStages("{ command = ['false'] }", "mode = 'scratch'")) +
                             Words{"--", "sh", "-c", "echo kept > \"$0\"", Node(1) / "a.log"});
  EXPECT_EQ(run.status, 1) << run.err;
  EXPECT_THAT(run.err, HasSubstr("a.log"));
  EXPECT_THAT(ListNames(store_), ElementsAre("a.log"));
}

TEST_F(NodesTest, AHintOnOneNodeHoldsForTheFilesOfAnother) {
  Mount();
  std::filesystem::create_directory(Node(1) / "tmp");
  ASSERT_EQ(ErrnoOf(setxattr((Node(1) / "tmp").c_str(), "user.tierfs.mode", "scratch", 7, 0)), 0);
  WriteFile(Node(2) / "tmp/gone", "12345");
  WriteFile(Node(2) / "tmp/wanted", "123");
  EXPECT_EQ(Status().at("scratch_bytes"), 8);
  ASSERT_TRUE(Succeeded(Tierfs({"flush", Node(0) / "tmp/wanted"})));
  EXPECT_EQ(Status().at("scratch_bytes"), 5);
  Unmount();
  EXPECT_THAT(ListNames(store_ / "tmp"), ElementsAre("wanted"));
}

TEST_F(NodesTest, APinCoversWhatAnotherNodeWritesLater) {
  Mount();
  WriteFile(Node(0) / "f", "first");
  ASSERT_TRUE(Succeeded(Tierfs({"pin", Node(0) / "f"})));
  WriteAt(OpenPath(Node(1) / "f", O_WRONLY), kMiB, Noise(kMiB));
  EXPECT_EQ(Status(1).at("tiers").at(0).at("pinned_bytes"), kMiB);
  Unmount();
}

TEST_F(NodesTest, TheNextOfNumberedFilesIsFetchedAhead) {
  constexpr int kFiles = 12;
  const std::string data = Noise(kMiB / 4);
  for (int number = 0; number < kFiles; ++number) WriteFile(store_ / fmt::format("step{:03}", number), data);
  std::this_thread::sleep_for(2100ms);
  UseSlowBacking();
  Mount();
  int number = 0;
  EXPECT_TRUE(Eventually([&] {
    if (number < kFiles - 1) {
      EXPECT_TRUE(Holds(Node(1) / fmt::format("step{:03}", number++), data));
    }
    return Status().at("prefetch").at("fetched_bytes") > 0;
  }));
  Unmount();
}

TEST_F(NodesTest, FsckChecksANodesShareAndNamesWhatIsDamaged) {
  Mount(land_at_exit_);
  WriteOnEveryNode();
  Crash(2);
  for (int rank = 0; rank < kNodes; ++rank)
    EXPECT_TRUE(Succeeded(Tierfs({"fsck", "--state", StateOf(rank)})));
  for (const std::string& pool : ListNames(TierOf(1))) std::filesystem::resize_file(TierOf(1) / pool, 0);
  const Outcome damaged = Tierfs({"fsck", "--state", StateOf(1)});
  EXPECT_EQ(damaged.status, 1);
  EXPECT_THAT(damaged.out, HasSubstr(NameBy(1)));
}

// The script has the library, and `a`, `b` and `c` are one file on the three nodes.
class NodesPreload : public NodesTest {
 protected:
  NodesPreload() {
    UseRamTiers("64M");
    Mount(land_at_exit_);
  }

  [[nodiscard]] testing::AssertionResult Runs(const std::string& code) const {
    const std::string start =
        "import os, sys, time\n"
        "a, b, c = (node + '/f' for node in sys.argv[1:])\n"
        "data = bytes(range(250)) * 12000\n"
        "def fill(fd, data=data):\n"
        "    for at in range(0, len(data), 1000): assert os.write(fd, data[at:at + 1000]) == 1000\n"
        "def scan(fd, size=len(data)): return b''.join(os.pread(fd, 1000, at) for at in range(0, size, "
        "1000))\n"
        "def change(path, at, new): fd = os.open(path, os.O_WRONLY); os.pwrite(fd, new, at); os.close(fd)\n"
        "def whole(path): return open(path, 'rb').read()\n";
    return Succeeded(
        RunProgram({"python3", "-c", start + code, Node(1), Node(2), Node(0)},
                   {.environment = {"LD_PRELOAD=" + BuiltProgram("libtierfs_preload.so").native()}}));
  }

  [[nodiscard]] uint64_t Counted(const std::string& field) const { return Status().at("preload").at(field); }
};

TEST_F(NodesPreload, LeasedWritesShowHereAtOnceAndElsewhereAfterTheClose) {
  EXPECT_TRUE(
      Runs("fd = os.open(a, os.O_WRONLY | os.O_CREAT); fill(fd)\n"
           "assert os.stat(a).st_size == len(data)\n"
           "fill(fd); os.close(fd)\n"
           "assert whole(b) == data + data"));
  EXPECT_GT(Counted("written_bytes"), 4'000'000);
  Unmount();
  EXPECT_EQ(Stat(store_ / "f").st_size, 6'000'000);
}

TEST_F(NodesPreload, LeasedWritesOfAnOpenFileReachOtherNodesByThemselves) {
  EXPECT_TRUE(
      Runs("fd = os.open(a, os.O_WRONLY | os.O_CREAT); fill(fd)\n"
           "while os.stat(b).st_size < len(data): time.sleep(0.05)\n"
           "assert whole(c) == data"));
  Unmount();
}

TEST_F(NodesPreload, AnAppendOfAnyNodeFollowsLeasedWrites) {
  EXPECT_TRUE(
      Runs("fd = os.open(a, os.O_WRONLY | os.O_CREAT); fill(fd)\n"
           "os.pwritev(fd, [b'here'], 0, os.RWF_APPEND)\n"
           "os.lseek(fd, len(data) + 4, os.SEEK_SET); fill(fd)\n"
           "with open(b, 'ab') as other: other.write(b'there')\n"
           "os.close(fd)\n"
           "assert whole(c) == data + b'here' + data + b'there'"));
  Unmount();
}

TEST_F(NodesPreload, ALeasedReaderSeesWhatAnyNodeChanges) {
  EXPECT_TRUE(
      Runs("open(a, 'wb').write(data); fd = os.open(a, os.O_RDONLY)\n"
           "for path, at in (b, 1500), (a, 1 << 20), (c, 2 << 20):\n"
           "    assert scan(fd) == data\n"
           "    change(path, at, b'new'); data = data[:at] + b'new' + data[at + 3:]\n"
           "    assert os.pread(fd, 3, at) == b'new'\n"
           "assert scan(fd) == data\n"
           "os.truncate(b, 5); assert os.pread(fd, 1000, 0) == data[:5]"));
  EXPECT_GT(Counted("read_bytes"), 2'000'000);
  Unmount();
}

TEST_F(NodesPreload, ALeasedReaderSeesAWriteOfItsOwnNodeThatIsNotPublished) {
  EXPECT_TRUE(
      Runs("open(a, 'wb').write(data); fd = os.open(a, os.O_RDONLY); out = os.open(a, os.O_WRONLY)\n"
           "assert scan(fd) == data\n"
           "os.pwrite(out, b'new', 2000); assert os.pread(fd, 3, 2000) == b'new'"));
  Unmount();
}

}  // namespace
}  // namespace tierfs::test
