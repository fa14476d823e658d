#include "fs/coherence/event_monitor.h"

#include <gtest/gtest.h>

#include <atomic>
#include <mutex>
#include <set>

#include "test/support/eventually.h"
#include "test/support/files.h"

namespace tierfs::fs {
namespace {

using test::Eventually;
using test::WriteFile;

class EventMonitorTest : public testing::Test {
 protected:
  ~EventMonitorTest() override { held_ = false; }

  void Start(size_t max_watches) {
    const auto changed = [this](uint64_t directory, const std::string& name) {
      Record(directory, name);
      EXPECT_TRUE(Eventually([this] { return !held_; }, std::chrono::seconds(120)));
    };
    const auto overflowed = [this](uint64_t directory) { Record(directory, "/overflow"); };
    monitor_ = *EventMonitor::Start(max_watches, {changed, overflowed});
  }

  test::Path Watch(uint64_t directory) {
    const test::Path folder = dir_.Folder(std::to_string(directory));
    monitor_->Watch(directory, folder);
    return folder;
  }

  size_t TimesTold(uint64_t directory, const std::string& name) {
    const std::lock_guard lock(mutex_);
    return told_.count({directory, name});
  }

  bool Hears(uint64_t directory, const std::string& name) {
    return Eventually([&] { return TimesTold(directory, name) > 0; });
  }

  // Stops the monitor's thread inside the listener, so that events pile up until `held_` is cleared.
  void Hold(uint64_t directory) {
    held_ = true;
    WriteFile(Watch(directory) / "hold", "");
    ASSERT_TRUE(Hears(directory, "hold"));
  }

  void Record(uint64_t directory, const std::string& name) {
    const std::lock_guard lock(mutex_);
    told_.emplace(directory, name);
  }

  const test::TempDir dir_{test::TempDir::kMemory};
  std::mutex mutex_;
  std::multiset<std::pair<uint64_t, std::string>> told_;
  std::atomic<bool> held_ = false;
  std::unique_ptr<EventMonitor> monitor_;
};

TEST_F(EventMonitorTest, TellsBothNamesOfARename) {
  Start(8);
  WriteFile(dir_.Folder("1") / "old\xff", "");
  std::filesystem::rename(Watch(1) / "old\xff", Watch(2) / "new");
  EXPECT_TRUE(Hears(1, "old\xff"));
  EXPECT_TRUE(Hears(2, "new"));
}

TEST_F(EventMonitorTest, TellsABurstOnce) {
  Start(8);
  Hold(1);
  for (int round = 0; round < 100; ++round) WriteFile(Watch(1) / "busy", "x");
  held_ = false;
  ASSERT_TRUE(Hears(1, "busy"));
  WriteFile(Watch(1) / "later", "");
  ASSERT_TRUE(Hears(1, "later"));
  EXPECT_EQ(TimesTold(1, "busy"), 1);
}

TEST_F(EventMonitorTest, DropsTheLeastRecentlyNamedWatch) {
  Start(2);
  for (const uint64_t directory : {1, 2, 1, 3}) Watch(directory);
  EXPECT_EQ(monitor_->watches(), 2);
  for (const char* folder : {"2", "1", "3"}) WriteFile(dir_ / folder / "file", "");
  ASSERT_TRUE(Hears(1, "file") && Hears(3, "file"));
  EXPECT_EQ(TimesTold(2, "file"), 0);
}

TEST_F(EventMonitorTest, KeepsAWatchThatAnotherKeyShares) {
  Start(2);
  monitor_->Watch(9, Watch(1));
  Watch(2);
  WriteFile(dir_ / "1" / "file", "");
  EXPECT_TRUE(Hears(9, "file"));
}

TEST_F(EventMonitorTest, ForgetsARemovedDirectoryAndCanWatchItsSuccessor) {
  Start(8);
  std::filesystem::remove(Watch(1));
  EXPECT_TRUE(Hears(1, ""));
  ASSERT_TRUE(Eventually([&] { return monitor_->watches() == 0; }));
  monitor_->Watch(1, dir_ / "1");
  EXPECT_EQ(monitor_->watches(), 0);
  WriteFile(Watch(1) / "file", "");
  EXPECT_TRUE(Hears(1, "file"));
}

TEST_F(EventMonitorTest, TellsEveryDirectoryOfAnOverflow) {
  const size_t queue_limit = std::stoul(test::ReadFile("/proc/sys/fs/inotify/max_queued_events"));
  if (queue_limit > 2'000'000) GTEST_SKIP() << "the kernel's queue is too long to fill";
  Start(8);
  Watch(2);
  Hold(1);
  // The kernel merges only neighbours that are alike.
  const Fd first = test::OpenPath(Watch(1) / "a", O_WRONLY | O_CREAT);
  const Fd second = test::OpenPath(Watch(1) / "b", O_WRONLY | O_CREAT);
  for (size_t count = 0; count <= queue_limit; ++count)
    test::WriteAt(count % 2 == 0 ? first : second, 0, "x");
  held_ = false;
  EXPECT_TRUE(Hears(1, "/overflow"));
  EXPECT_TRUE(Hears(2, "/overflow"));
}

}  // namespace
}  // namespace tierfs::fs
