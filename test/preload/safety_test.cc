// Programs and daemons that die, stop or misbehave, and the limits that still hold.

#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/wait.h>

#include <csignal>
#include <fstream>
#include <nlohmann/json.hpp>
#include <thread>

#include "test/preload/preload_test.h"

namespace tierfs::test {
namespace {

using Safety = PreloadTest;

// This process's writable mappings of the files whose paths hold `name`.
std::vector<std::span<char>> WritableMappings(const std::string& name) {
  std::vector<std::span<char>> found;
  std::ifstream maps("/proc/self/maps");
  for (std::string line; std::getline(maps, line);) {
    if (line.find(name) == std::string::npos || line.find(" rw-s ") == std::string::npos) continue;
    const uintptr_t begin = std::stoull(line, nullptr, 16);
    const uintptr_t end = std::stoull(line.substr(line.find('-') + 1), nullptr, 16);
    found.emplace_back(reinterpret_cast<char*>(begin), end - begin);
  }
  return found;
}

TEST_F(Safety, AKilledWriterLosesNoWriteThatReturned) {
  Mount();
  Forked writer([&] { return WriteInBlocks(creat(file_.c_str(), 0644), data_) && raise(SIGKILL) == 0; });
  EXPECT_EQ(writer.Wait(), 128 + SIGKILL);
  EXPECT_GT(WrittenBytes(), data_.size() / 2);
  ExpectToLand(data_);
}

TEST_F(Safety, AWriterThatASignalEndsLeavesNoHoleInASharedLog) {
  Mount();
  for (int turn = 0; turn < 12; ++turn) {
    const Fd log = OpenPath(file_, O_WRONLY | O_CREAT | O_TRUNC);
    // The largest takes several leases.
    const std::string block(std::array<size_t, 3>{5000, 64 * kKiB, 20 * kMiB}.at(turn % 3), 'y');
    Forked writer([&] {
      const itimerval soon{{}, {0, 5000 + (turn * 1000)}};
      setitimer(ITIMER_REAL, &soon, nullptr);
      for (bool written = true; written;) written = WriteInBlocks(log.get(), block, block.size());
      return false;
    });
    EXPECT_EQ(writer.Wait(), 128 + SIGALRM);
    ASSERT_TRUE(WriteInBlocks(log.get(), "done"));
    EXPECT_EQ(ReadFile(file_).find('\0'), std::string::npos) << turn;
  }
  EXPECT_GT(WrittenBytes(), 0);
}

TEST_F(Safety, AWriterThatIsKilledInALargeWriteLeavesNoHoleInASharedLog) {
  Mount();
  const std::string block(40 * kMiB, 'y');
  for (int turn = 0; turn < 4; ++turn) {
    const Fd log = OpenPath(file_, O_WRONLY | O_CREAT | O_TRUNC);
    {
      const Forked writer([&] { return WriteInBlocks(log.get(), block, block.size()); });
      while (Stat(file_).st_size == 0) std::this_thread::yield();
    }
    ASSERT_TRUE(WriteInBlocks(log.get(), "done"));
    EXPECT_EQ(ReadFile(file_).find('\0'), std::string::npos) << turn;
  }
}

TEST_F(Safety, ALargeWriteAtAPositionThatNobodySharesPassesFuseBy) {
  Mount();
  const std::string block = Noise(40 * kMiB);
  Forked writer([&] { return WriteInBlocks(creat(file_.c_str(), 0644), block, block.size()); });
  EXPECT_EQ(writer.Wait(), 0);
  EXPECT_GT(WrittenBytes(), 0);
  ExpectToLand(block);
}

TEST_F(Safety, AProgramThatRunsExecLeavesItsBuckets) {
  Mount();
  const Forked program([&] {
    return WriteInBlocks(open(file_.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0644), data_) &&
           unlink(file_.c_str()) == 0 && execlp("sleep", "sleep", "100", nullptr) == 0;
  });
  EXPECT_TRUE(Eventually([&] {
    const auto status = nlohmann::json::parse(Tierfs({"status", mount_, "--json"}).out);
    return status.at("preload").at("written_bytes") > 0 && status.at("tiers").at(0).at("used_bytes") == 0;
  }));
}

TEST_F(Safety, AProcessWithAnotherNumberOutsideItsNamespaceGetsNoLease) {
  Mount();
  Forked outer([&] {
    if (unshare(CLONE_NEWPID) != 0) _exit(2);
    return Forked([&] { return WriteInBlocks(creat(file_.c_str(), 0644), data_); }).Wait() == 0;
  });
  const int status = outer.Wait();
  if (status == 2) GTEST_SKIP() << "Only root may make a PID namespace.";
  EXPECT_EQ(status, 0);
  EXPECT_EQ(WrittenBytes(), 0);
  ExpectToLand(data_);
}

TEST_F(Safety, AThreadCanBeCancelledInItsReads) {
  Mount();
  WriteFile(file_, data_);
  const Fd file = OpenPath(file_, O_RDONLY);
  std::atomic<int> reads = 0;
  std::thread reader([&] {
    for (char byte = 0; pread(file.get(), &byte, 1, 0) == 1;) ++reads;
  });
  EXPECT_TRUE(Eventually([&] { return reads > 1000; }));
  pthread_cancel(reader.native_handle());
  reader.join();
  EXPECT_GT(ReadBytes(), 0);
}

TEST_F(Safety, AStoppedWriterHoldsUpNobodyAndCarriesOn) {
  Mount();
  Forked writer([&] {
    const int fd = creat(file_.c_str(), 0644);
    return WriteInBlocks(fd, data_) && raise(SIGSTOP) == 0 && WriteInBlocks(fd, data_);
  });
  EXPECT_EQ(writer.Wait(), 128 + SIGSTOP);
  EXPECT_TRUE(Succeeded(Tierfs({"flush", mount_})));
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "file"), data_));
  std::ignore = Printed("printf new | dd of=file conv=notrunc; head -c 200M /dev/zero > other");
  writer.Continue();
  EXPECT_EQ(writer.Wait(), 0);
  std::ignore = Printed("cmp -n 200M other /dev/zero");
  ExpectToLand("new" + data_.substr(3) + data_);
}

TEST_F(Safety, WithADeadDaemonCallsFail) {
  Mount();
  WriteFile(mount_ / "input", data_);
  const Fd input = OpenPath(mount_ / "input", O_RDONLY);
  EXPECT_TRUE(SameBytes(ReadAt(input, 0, data_.size()), data_));
  const Fd file = WriteLeased();
  KillDaemon();
  EXPECT_EQ(ErrnoOf(write(file.get(), "x", 1)), ENOTCONN);
  EXPECT_EQ(lseek(file.get(), 0, SEEK_CUR), std::ssize(data_));
  char byte = 0;
  EXPECT_EQ(ErrnoOf(pread(input.get(), &byte, 1, 0)), ENOTCONN);
  EXPECT_EQ(ErrnoOf(syncfs(file.get())), ENOTCONN);
}

TEST_F(Safety, StrayWritesDamageNoOtherFile) {
  Mount();
  WriteFile(mount_ / "other", data_);
  const Fd reader = OpenPath(mount_ / "other", O_RDONLY);
  EXPECT_TRUE(SameBytes(ReadInBlocks(reader.get()), data_));
  EXPECT_THAT(WritableMappings(ram_tier_), testing::IsEmpty());
  Forked stray([&] {
    if (!WriteInBlocks(creat(file_.c_str(), 0644), data_)) return false;
    size_t damaged = 0;
    for (const std::string& name : {ram_tier_.string(), std::string("tierfs-leases")}) {
      for (const std::span<char> mapping : WritableMappings(name))
        std::ranges::copy(Noise(mapping.size(), ++damaged), mapping.begin());
    }
    return damaged >= 2;
  });
  EXPECT_EQ(stray.Wait(), 0);
  EXPECT_LE(Stat(file_).st_size, 2 * std::ssize(data_));
  EXPECT_TRUE(SameBytes(Printed("cat other"), data_));
}

TEST_F(Safety, NothingStaysWritableAfterAClose) {
  Mount();
  Fd file = WriteLeased();
  EXPECT_THAT(WritableMappings(ram_tier_), testing::Not(testing::IsEmpty()));
  file = Fd();
  EXPECT_THAT(WritableMappings(ram_tier_), testing::IsEmpty());
}

TEST_F(Safety, ADescriptorThatIsReplacedUnseenWritesToItsNewFile) {
  Mount();
  {
    const Fd file = WriteLeased();
    const Fd other = OpenPath(disk_ / "other", O_WRONLY | O_CREAT);
    ASSERT_EQ(lseek(other.get(), std::ssize(data_), SEEK_SET), std::ssize(data_));
    ASSERT_EQ(syscall(SYS_dup3, other.get(), file.get(), 0), file.get());
    ASSERT_TRUE(WriteInBlocks(file.get(), data_));
  }
  EXPECT_TRUE(SameBytes(ReadFile(disk_ / "other").substr(data_.size()), data_));
  ExpectToLand(data_);
}

TEST_F(Safety, AChildOfVforkClosesOnlyItsOwnDescriptors) {
  Mount();
  {
    const Fd file = WriteLeased();
    const pid_t child = vfork();  // NOLINT(bugprone-unsafe-functions)
    if (child == 0) _exit(close_range(3, ~0U, 0));
    EXPECT_EQ(waitpid(child, nullptr, 0), child);
    ASSERT_TRUE(WriteInBlocks(file.get(), data_));
  }
  EXPECT_GT(WrittenBytes(), data_.size());
  ExpectToLand(data_ + data_);
}

TEST_F(Safety, ThreadsAndASignalHandlerShareADescriptor) {
  Mount();
  Forked program([&] {
    static const int kFd = creat(file_.c_str(), 0644);
    static std::atomic<size_t> handled = 0;
    const itimerval often{{0, 300}, {0, 300}};
    const auto handler = [](int) { handled += static_cast<size_t>(write(kFd, "h", 1)); };
    if (signal(SIGALRM, handler) == SIG_ERR || setitimer(ITIMER_REAL, &often, nullptr) != 0) return false;
    {
      const std::jthread first([] { WriteInBlocks(kFd, std::string(100'000, 'a'), 10); });
      const std::jthread second([] { WriteInBlocks(kFd, std::string(100'000, 'b'), 10); });
    }
    if (signal(SIGALRM, SIG_IGN) == SIG_ERR) return false;
    const std::string all = ReadFile(file_);
    return std::ranges::count(all, 'a') == 100'000 && std::ranges::count(all, 'b') == 100'000 &&
           all.size() == 200'000 + handled;
  });
  EXPECT_EQ(program.Wait(), 0);
}

TEST_F(Safety, HugePagesKeepTheBytesAndTheTiersSize) {
  MountTierfs({}, {.ram = "9M", .disk = ""});
  const std::string data = Noise(6 * kMiB);
  WriteFile(file_, data);
  const auto maps_huge_pages = [&] {
    std::this_thread::sleep_for(std::chrono::milliseconds(200));  // They are made in a pause.
    EXPECT_TRUE(SameBytes(ReadFile(file_), data));
    return RunShell("grep -E 'ShmemPmdMapped: +[1-9]' /proc/$PPID/smaps_rollup", store_).status == 0;
  };
  if (!Eventually(maps_huge_pages, std::chrono::seconds(10))) GTEST_SKIP() << "The kernel gave no huge page.";
  EXPECT_LE(Stat(ram_tier_ / ListNames(ram_tier_).front()).st_blocks * 512, 9 * kMiB);
  ExpectToLand(data);
}

TEST_F(Safety, TheLimitOnDirtyBytesHolds) {
  UseSlowBacking({.megabytes_per_second = 40});
  Mount({"--max-dirty", "8M"});
  const Fd file = OpenPath(file_, O_WRONLY | O_CREAT);
  for (int turn = 0; turn < 10; ++turn) {
    ASSERT_TRUE(WriteInBlocks(file.get(), data_));
    EXPECT_LE(nlohmann::json::parse(Tierfs({"status", mount_, "--json"}).out).at("dirty_bytes"), 8 * kMiB);
  }
  EXPECT_GT(WrittenBytes(), 0);
}

TEST_F(Safety, InSyncModeAWriteHasLandedWhenItReturns) {
  Mount({"--mode", "sync"});
  const Fd file = OpenPath(file_, O_WRONLY | O_CREAT);
  ASSERT_TRUE(WriteInBlocks(file.get(), data_, 250'000));
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "file"), data_));
}

}  // namespace
}  // namespace tierfs::test
