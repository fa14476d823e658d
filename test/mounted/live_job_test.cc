// A job that keeps its files open, watched from outside while it runs.

#include <nlohmann/json.hpp>

#include "test/mounted/cli_test.h"

namespace tierfs::test {
namespace {

class LiveJob : public CliTest {
 protected:
  // From a process of its own: each child of ours would close our descriptors, and so flush them.
  std::unique_ptr<Process> WriteAndIdle(const std::string& name) {
    auto writer = std::make_unique<Process>(Words{"python3", "-I", "-u", "-c", R"(
import os, sys, time
fd = os.open(sys.argv[1], os.O_WRONLY | os.O_CREAT)
for _ in range(200): os.write(fd, b'x' * 100)
print('written'); time.sleep(600))",
                                                  mount_ / name});
    EXPECT_TRUE(Eventually([&] { return !writer->out().empty(); }));
    return writer;
  }

  bool AnyLandedFileHolds(const std::string& data) {
    return std::ranges::any_of(ListNames(store_),
                               [&](const std::string& name) { return ReadFile(store_ / name) == data; });
  }

  const std::string written_ = std::string(20'000, 'x');
};

TEST_F(LiveJob, StatusAndASignalCoverEveryWrite) {
  MountTierfs({"--flush", "exit"});
  const auto writer = WriteAndIdle("log");
  EXPECT_EQ(Status()["dirty_bytes"], written_.size());
  daemon().Signal(SIGTERM);
  EXPECT_TRUE(Eventually([&] { return AnyLandedFileHolds(written_); }));
}

TEST_F(LiveJob, TheWriteTriggerReachesAnOpenFile) {
  MountTierfs({"--flush", "write"});
  const auto writer = WriteAndIdle("log");
  EXPECT_TRUE(Eventually([&] { return AnyLandedFileHolds(written_); }));
}

TEST_F(LiveJob, TailFollowsAnOutsideWriterAndAnAppendGoesAfterIt) {
  UseSlowBacking();
  WriteFile(store_ / "log", "first\n");
  MountTierfs();
  const Process tail({"tail", "-s", "0.05", "-f", mount_ / "log"});
  std::string lines = "first\n";
  for (const std::string line : {"second\n", "third\n"}) {
    ASSERT_TRUE(Eventually([&] { return tail.out() == lines; })) << tail.out();
    WriteAt(OpenPath(store_ / "log", O_WRONLY), lines.size(), line);
    lines += line;
  }
  ASSERT_TRUE(Eventually([&] { return tail.out() == lines; })) << tail.out();
  ASSERT_TRUE(Succeeded(RunProgram({"sh", "-c", "echo ours >> \"$0\"", mount_ / "log"})));
  EXPECT_TRUE(Eventually([&] { return ReadFile(store_ / "log") == lines + "ours\n"; }));
}

TEST_F(LiveJob, AFileThatAnotherNodeMakesIsNotOverwrittenThoughNamesAreCached) {
  UseSlowBacking({.name_cache = true});
  MountTierfs({"--flush", "exit"});
  WriteFile(mount_ / "first", "");
  ASSERT_TRUE(Succeeded(Tierfs({"flush", mount_})));
  WriteFile(mount_ / "out", "ours");
  ASSERT_FALSE(exists(backing_ / "out"));
  WriteFile(store_ / "out", "theirs");
  UnmountTierfs();
  EXPECT_EQ(ReadFile(store_ / "out"), "theirs");
  EXPECT_EQ(ReadFile(store_ / "out.tierfs-conflict"), "ours");
}

}  // namespace
}  // namespace tierfs::test
