// What is promised of files that are still open, for those that are written away from rank 0.

#include <fmt/core.h>

#include <csignal>
#include <nlohmann/json.hpp>

#include "test/nodes/nodes_test.h"

namespace tierfs::test {
namespace {

using namespace std::chrono_literals;
using testing::ElementsAre;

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

}  // namespace
}  // namespace tierfs::test
