#include "base/system/memory_limit.h"

#include <fmt/core.h>
#include <gtest/gtest.h>
#include <unistd.h>

#include "base/bytes.h"
#include "test/support/files.h"

namespace tierfs::test {
namespace {

// A made-up /proc and cgroup tree, for a machine of 16 GiB with 10 GiB available.
class MemoryLimit : public testing::Test {
 protected:
  MemoryLimit() {
    Put("proc/meminfo", "MemTotal:       16777216 kB\nMemFree: 1 kB\nMemAvailable:   10485760 kB\n");
  }

  void Put(const Path& name, const std::string& text) {
    root_.Folder(name.parent_path());
    WriteFile(root_ / name, text);
  }
  void PutBytes(const Path& name, uint64_t bytes) { Put(name, fmt::format("{}\n", bytes)); }
  void MountGroups(std::string_view shown, std::string_view kind) {
    Put("proc/self/mountinfo", fmt::format("1 1 0:2 {} {} rw - {}\n", shown, (root_ / "cg").native(), kind));
  }
  void Expect(uint64_t limit_bytes, uint64_t available_bytes) {
    const MemoryUse use = ReadMemoryUse(root_ / "proc");
    EXPECT_EQ(use.limit_bytes, limit_bytes);
    EXPECT_EQ(use.available_bytes, available_bytes);
  }

  const TempDir root_;
};

TEST_F(MemoryLimit, WithoutALimitItIsTheMachine) {
  Expect(16 * kGiB, 10 * kGiB);
  MountGroups("/", "cgroup2 cgroup2 rw");
  Put("proc/self/cgroup", "0::/job\n");
  Put("cg/job/memory.max", "max\n");
  Expect(16 * kGiB, 10 * kGiB);
}

TEST_F(MemoryLimit, Version2TakesTheTightestAncestorAndCountsCleanCacheAsFree) {
  MountGroups("/", "cgroup2 cgroup2 rw");
  Put("proc/self/cgroup", "0::/job/step:0/task\n");
  PutBytes("cg/job/memory.max", 4000);
  PutBytes("cg/job/memory.current", 3900);
  Put("cg/job/memory.stat", "file 3000\nshmem 2000\nfile_dirty 100\ninactive_file 700\nactive_file 300\n");
  PutBytes("cg/job/step:0/memory.max", 3000);
  PutBytes("cg/job/step:0/memory.current", 10);
  Put("cg/job/step:0/task/memory.max", "max\n");
  Expect(3000, 1000);
}

TEST_F(MemoryLimit, Version1InAContainerThatSeesOnlyItsOwnGroup) {
  MountGroups("/docker/1", "cgroup cgroup rw,memory");
  Put("proc/self/cgroup", "5:cpu,cpuacct:/other\n4:memory:/docker/1\n0::/\n");
  PutBytes("cg/memory.limit_in_bytes", 2000);
  PutBytes("cg/memory.usage_in_bytes", 1500);
  Put("cg/memory.stat", "inactive_file 1\ntotal_inactive_file 400\ntotal_writeback 100\n");
  Expect(2000, 800);
  PutBytes("cg/memory.usage_in_bytes", 9000);
  Expect(2000, 0);
}

TEST_F(MemoryLimit, ThisMachineGivesSaneFigures) {
  const MemoryUse use = ReadMemoryUse();
  EXPECT_GT(use.available_bytes, 0);
  EXPECT_LE(use.available_bytes, use.limit_bytes);
  EXPECT_LE(use.limit_bytes, static_cast<uint64_t>(sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE)));
}

}  // namespace
}  // namespace tierfs::test
