// What is promised of files that are still open, for those that are written away from rank 0.

#include <fmt/core.h>

#include <array>
#include <csignal>
#include <nlohmann/json.hpp>

#include "test/nodes/nodes_test.h"

namespace tierfs::test {
namespace {

using namespace std::chrono_literals;

class NodesPromises : public NodesTest {
 protected:
  // Another process, since each of our children would close our descriptors. It writes so many lines, and
  // then keeps the file open.
  void WriteAndStay(const Path& path, size_t lines) {
    constexpr std::string_view kScript = R"py(
import os, sys, time
file = os.open(sys.argv[1], os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
for _ in range(int(sys.argv[2])): os.write(file, b"x" * 1023 + b"\n")
print(flush=True)
time.sleep(600))py";
    writer_.emplace(Words{"python3", "-c", std::string(kScript), path, std::to_string(lines)});
    ASSERT_TRUE(Eventually([&] { return !writer_->out().empty(); })) << writer_->err();
  }

  static std::string Lines(size_t count) {
    std::string lines;
    while (count-- > 0) lines += std::string(1023, 'x') + "\n";
    return lines;
  }

  // Under any name, which may be a hidden one.
  [[nodiscard]] bool HasLanded(const std::string& data) const {
    return Eventually([&] {
      return std::ranges::any_of(ListNames(store_), [&](const std::string& name) {
        const Fd file(open((store_ / name).c_str(), O_RDONLY | O_CLOEXEC));
        return file.valid() && ReadAt(file, 0, data.size() + 1) == data;
      });
    });
  }

  std::optional<Process> writer_;
};

TEST_F(NodesPromises, TheStatusAndASignalCoverEveryWrite) {
  Mount(land_at_exit_);
  WriteAndStay(Node(1) / "out", 200);
  EXPECT_EQ(Status(2).at("dirty_bytes"), 200 * kKiB);
  SignalDaemon(2, SIGTERM);
  EXPECT_TRUE(HasLanded(Lines(200)));
}

TEST_F(NodesPromises, TheFlushTriggerCoversEveryWrite) {
  Mount({"--flush", "write"});
  WriteAndStay(Node(1) / "out", 200);
  EXPECT_TRUE(HasLanded(Lines(200)));
}

TEST_F(NodesPromises, TheLimitOnDirtyDataCoversEveryWrite) {
  Mount(land_at_exit_ + Words{"--max-dirty", "2M"});
  WriteAndStay(Node(1) / "out", 6 * kKiB);
  EXPECT_LE(Status().at("dirty_bytes"), 2 * kMiB);
}

TEST_F(NodesPromises, AnOpenFileOutlivesItsDaemon) {
  Mount(land_at_exit_);
  WriteAndStay(Node(1) / "trajectory", 200);
  ASSERT_TRUE(Eventually([&] { return file_size(Node(2) / "trajectory") == 200 * kKiB; }));
  Crash(1);
  writer_.reset();
  EXPECT_TRUE(Ended(Tierfs(RecoverWords()), 0, {"trajectory.tierfs-unfinished"}));
  EXPECT_TRUE(Holds(store_ / "trajectory.tierfs-unfinished", Lines(200)));
}

// In parallel, since each takes ten seconds.
TEST_F(NodesPromises, LogsAndCheckpointsReachTheBackingDirectoryWhileTheJobRuns) {
  WriteFile(store_ / "log", "the last run\n");
  WriteFile(store_ / "state", "the last state");
  Mount();
  Fd log = OpenPath(Node(1) / "log", O_WRONLY | O_TRUNC);
  Fd state = OpenPath(Node(1) / "state", O_WRONLY | O_TRUNC);
  const std::array<Fd, 2> shared{OpenPath(Node(1) / "shared", O_WRONLY | O_CREAT | O_APPEND),
                                 OpenPath(Node(2) / "shared", O_WRONLY | O_APPEND)};
  WriteAt(state, 100, "not a log");
  WriteAt(log, 0, "step\n");
  WriteAt(log, 5, "step\n");
  for (const Fd& file : shared) WriteAt(file, 0, "line\n");
  int step = 0;
  EXPECT_TRUE(Eventually([&] {
    ++step;
    WriteFile(Node(step % kNodes) / fmt::format("checkpoint{}", step), "data");
    remove(Node(2) / fmt::format("checkpoint{}", step - 1));
    std::this_thread::sleep_for(200ms);
    return std::ranges::any_of(ListNames(store_),
                               [](const auto& name) { return name.starts_with("checkpoint"); });
  }));
  EXPECT_TRUE(Eventually(
      [&] { return Holds(store_ / "log", "step\nstep\n") && Holds(store_ / "shared", "line\nline\n"); }));
  EXPECT_TRUE(Holds(store_ / "log.tierfs-previous", "the last run\n"));
  EXPECT_TRUE(Holds(store_ / "state", "the last state"));
  Close(log);
  Close(state);
  EXPECT_TRUE(Eventually([&] {
    return ListNames(store_) == Words{fmt::format("checkpoint{}", step), "log", "shared", "state"};
  })) << testing::PrintToString(ListNames(store_));
}

TEST_F(NodesPromises, ARemovalIsNeverUndone) {
  Mount();
  WriteFile(Node(1) / "journal", "old");
  ASSERT_TRUE(Succeeded(Tierfs({"flush", Node(1)})));
  ASSERT_TRUE(remove(Node(1) / "journal"));
  WriteAndStay(Node(2) / "journal", 1);
  Crash(2);
  writer_.reset();
  EXPECT_TRUE(Succeeded(Tierfs(RecoverWords())));
  EXPECT_FALSE(exists(store_ / "journal"));
}

TEST_F(NodesPromises, ReadersFollowAnOutsideWriter) {
  const std::string data = "first\n";
  WriteFile(store_ / "log", data);
  Mount();
  const Fd by_size = OpenPath(Node(1) / "log", O_RDONLY);
  const Fd by_reading = OpenPath(Node(2) / "log", O_RDONLY);
  EXPECT_EQ(ReadAt(by_size, 0, 100), data);
  EXPECT_EQ(ReadAt(by_reading, 0, 100), data);
  const Fd outside = OpenPath(store_ / "log", O_WRONLY | O_APPEND);
  WriteAt(outside, 0, "second\n");
  EXPECT_TRUE(Eventually([&] { return Stat(by_size).st_size == 13; }));
  EXPECT_EQ(ReadAt(by_size, 6, 100), "second\n");
  WriteAt(outside, 0, "third\n");
  EXPECT_TRUE(Eventually([&] { return ReadAt(by_reading, 13, 100) == "third\n"; }));
}

}  // namespace
}  // namespace tierfs::test
