#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <fstream>

#include "base/bytes.h"
#include "base/system/mount_table.h"
#include "test/mounted/cli_test.h"

namespace tierfs::test {
namespace {

constexpr uint64_t kLimitBytes = 512 * kMiB;
constexpr uint64_t kJobBytes = 384 * kMiB;
constexpr uint64_t kFileBytes = 32 * kMiB;
constexpr uint64_t kFiles = 7;

bool Set(const Path& file, uint64_t value) {
  const Fd fd(open(file.c_str(), O_WRONLY | O_CLOEXEC));
  const std::string text = std::to_string(value);
  return fd.valid() && write(fd.get(), text.data(), text.size()) > 0;
}

// The folder of this process's cgroup, in the hierarchy that has the memory controller. Empty if none.
Path OwnCgroup() {
  for (const bool v1 : {true, false}) {
    const std::string_view mark = v1 ? ":memory:" : "0::";
    std::ifstream memberships("/proc/self/cgroup");
    for (std::string line; std::getline(memberships, line);) {
      const size_t at = line.find(mark);
      if (at == std::string::npos) continue;
      const Path group = line.substr(at + mark.size());
      for (const MountEntry& mount : ReadMountTable()) {
        const bool fits = v1 ? mount.type == "cgroup" && mount.options.find("memory") != std::string::npos
                             : mount.type == "cgroup2";
        if (fits && IsWithin(group, mount.root)) return mount.point / group.lexically_relative(mount.root);
      }
    }
  }
  return {};
}

// A new cgroup with a memory limit and no swap. It must outlive its processes.
class MemoryCgroup {
 public:
  MemoryCgroup() {
    const Path own = OwnCgroup();
    if (own.empty()) return;
    // Version 2 gives no controllers to the children of a group that has processes, except at the root.
    const bool beside = exists(own / "cgroup.type") && exists(own / "../cgroup.procs");
    folder_ = (beside ? own / ".." : own) / ("tierfs-test-" + std::to_string(getpid()));
    if (mkdir(folder_.c_str(), 0755) != 0) return;
    limited_ =
        Set(folder_ / "memory.limit_in_bytes", kLimitBytes) || Set(folder_ / "memory.max", kLimitBytes);
    Set(folder_ / "memory.memsw.limit_in_bytes", kLimitBytes);
    Set(folder_ / "memory.swap.max", 0);
  }
  ~MemoryCgroup() {
    if (!folder_.empty() && exists(folder_)) {
      EXPECT_TRUE(Eventually([&] { return rmdir(folder_.c_str()) == 0; })) << folder_;
    }
  }

  [[nodiscard]] bool usable() const { return limited_ && RunProgram(Inside({"true"})).status == 0; }
  [[nodiscard]] Words Inside(const Words& command) const {
    return Words{"sh", "-c", R"(echo $$ > "$0" && exec "$@")", folder_ / "cgroup.procs"} + command;
  }
  [[nodiscard]] std::string Events() const {
    return ReadFile(folder_ / (exists(folder_ / "memory.events") ? "memory.events" : "memory.oom_control"));
  }

 private:
  Path folder_;
  bool limited_ = false;
};

// The cgroup is a base so that it is removed after the daemon has ended.
class MemoryPressureTest : protected MemoryCgroup,
                           public CliTest,
                           public testing::WithParamInterface<TierSizes> {
 protected:
  void SetUp() override {
    if (!usable()) GTEST_SKIP() << "MEMORY PRESSURE IS NOT TESTED: cannot make a memory cgroup. Run as root.";
  }

  static std::string Name(uint64_t file) { return "part" + std::to_string(file); }

  // What the pool really takes of the memory.
  [[nodiscard]] uint64_t RamTierBytes() const {
    uint64_t bytes = 0;
    for (const auto& entry : std::filesystem::recursive_directory_iterator(ram_tier_)) {
      bytes += static_cast<uint64_t>(Stat(entry.path()).st_blocks) * 512;
    }
    return bytes;
  }

  // Runs a job that reads kJobBytes into one buffer, so that it takes memory as it is fed. The tier gets time
  // for each step, because how fast it can give way depends on the machine's load.
  void RunGrowingJob() {
    constexpr uint64_t kStepBytes = 8 * kMiB;
    constexpr uint64_t kLeftFreeBytes = 64 * kMiB;
    std::array<int, 2> ends{};
    ASSERT_EQ(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()), 0);
    const Fd feed(ends[0]);
    Fd input(ends[1]);
    Process job(
        Inside({"dd", "of=/dev/null", "iflag=fullblock", "count=1", "bs=" + std::to_string(kJobBytes)}),
        {.input = input.get()});
    input = Fd();
    const std::string step(kStepBytes, 'x');
    for (uint64_t taken = 0; taken < kJobBytes; taken += kStepBytes) {
      ASSERT_TRUE(Eventually([&] { return taken + RamTierBytes() + kLeftFreeBytes <= kLimitBytes; }))
          << "the job has " << taken << " bytes, and the tier keeps " << RamTierBytes();
      ASSERT_EQ(send(feed.get(), step.data(), step.size(), MSG_NOSIGNAL), std::ssize(step)) << job.Wait();
    }
    EXPECT_TRUE(Succeeded(job.Wait()));
  }

  static void ExpectFilesIn(const Path& folder) {
    for (uint64_t file = 0; file < kFiles; ++file) {
      EXPECT_TRUE(SameBytes(ReadFile(folder / Name(file)), Noise(kFileBytes, file))) << folder / Name(file);
    }
  }
};

TEST_P(MemoryPressureTest, TheRamTierGivesWayToTheJob) {
  const Words mount{BuiltProgram("tierfs"), "mount", backing_, mount_, "--flush", "exit"};
  ASSERT_TRUE(Succeeded(RunProgram(Inside(mount + FolderOptions(GetParam())))));
  for (uint64_t file = 0; file < kFiles; ++file) WriteFile(mount_ / Name(file), Noise(kFileBytes, file));
  const uint64_t filled_bytes = RamTierBytes();
  ASSERT_GT(filled_bytes + kJobBytes, kLimitBytes) << "the job would fit beside the tier";

  RunGrowingJob();
  EXPECT_LE(RamTierBytes(), kLimitBytes - kJobBytes);
  ExpectFilesIn(mount_);
  EXPECT_TRUE(Succeeded(Tierfs({"unmount", mount_})));
  EXPECT_THAT(Events(), testing::HasSubstr("oom_kill 0\n"));
  ExpectFilesIn(store_);
  ExpectCleanEnd();
}

INSTANTIATE_TEST_SUITE_P(, MemoryPressureTest,
                         testing::Values(TierSizes{.ram = "288M", .disk = "512M"},
                                         TierSizes{.ram = "288M", .disk = ""}),
                         [](const auto& test) {
                           return test.param.disk.empty() ? "ByLanding" : "BySpilling";
                         });

}  // namespace
}  // namespace tierfs::test
