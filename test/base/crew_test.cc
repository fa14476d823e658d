#include "base/env/crew.h"

#include <gtest/gtest.h>

#include <atomic>

#include "base/env/mutex.h"
#include "test/support/eventually.h"

namespace tierfs::prefetch {
namespace {

// A crew of three, whose tasks go on for as long as they are held.
class CrewTest : public testing::Test {
 protected:
  ~CrewTest() override { held_ = false; }

  void AddTasks(int count) {
    const MutexLock lock(mutex_);
    waiting_ += count;
    CallForHelp();
  }

  void CallForHelp() {
    crew_.CallIf([this] { return waiting_ > 0; });
  }

  void Step() REQUIRES(mutex_) {
    if (waiting_ == 0) {
      crew_.Rest();
      return;
    }
    --waiting_;
    CallForHelp();
    mutex_.unlock();
    ++begun_;
    EXPECT_TRUE(test::Eventually([this] { return !held_; }));
    ++ended_;
    mutex_.lock();
  }

  std::atomic<bool> held_ = true;
  std::atomic<int> begun_ = 0;
  std::atomic<int> ended_ = 0;
  Mutex mutex_;
  int waiting_ = 0;
  Crew crew_{mutex_, 3, [this]() REQUIRES(mutex_) { Step(); }};
};

TEST_F(CrewTest, OneCallBringsAsManyThreadsAsThereMayBe) {
  AddTasks(10);
  ASSERT_TRUE(test::Eventually([this] { return begun_ >= 3; }));
  EXPECT_FALSE(test::Eventually([this] { return begun_ > 3; }, std::chrono::milliseconds(50)));
  held_ = false;
  EXPECT_TRUE(test::Eventually([this] { return ended_ == 10; }));
}

TEST_F(CrewTest, NoCallIsMissed) {
  held_ = false;
  for (int tasks = 1; tasks <= 200; ++tasks) {
    AddTasks(1);
    ASSERT_TRUE(test::Eventually([&] { return ended_ == tasks; }));
  }
}

}  // namespace
}  // namespace tierfs::prefetch
