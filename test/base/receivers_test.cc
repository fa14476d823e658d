#include "base/env/receivers.h"

#include <gtest/gtest.h>

#include "test/support/eventually.h"

namespace tierfs {
namespace {

// Up to three receivers, whose requests wait for as long as they are held, if they wait at all.
class ReceiversTest : public testing::Test {
 protected:
  class Taker final : public Receivers::Receiver {
   public:
    explicit Taker(ReceiversTest& test) : Receiver(test.receivers_), test_(test) {}
    void AboutToBlock() override {
      const MutexLock lock(test_.mutex_);
      if (on_duty()) HandOver();
    }
    bool Interrupted() override { return false; }

   private:
    void Run() override {
      const MutexLock lock(test_.mutex_);
      while (!test_.receivers_.stopping()) {
        if (!on_duty()) {
          Park();
        } else if (test_.requests_ == 0) {
          test_.arrived_.Wait(test_.mutex_);
        } else {
          --test_.requests_;
          const MutexUnlock unlocked(test_.mutex_);
          test_.Serve();
        }
      }
    }

    ReceiversTest& test_;
  };

  ReceiversTest() { EXPECT_TRUE((MutexLock(mutex_), receivers_.Recruit())); }
  ~ReceiversTest() override {
    held_ = false;
    (MutexLock(mutex_), receivers_.Stop());
    arrived_.NotifyAll();
    receivers_.Join();
  }

  void Send(int count) {
    const MutexLock lock(mutex_);
    requests_ += count;
    arrived_.NotifyAll();
  }
  void Serve() {
    if (held_) AboutToBlock();
    ++begun_;
    EXPECT_TRUE(test::Eventually([this] { return !held_; }));
  }
  // How many there are, are on duty, and are parked.
  std::array<size_t, 3> Counts() {
    const MutexLock lock(mutex_);
    return {receivers_.all().size(), receivers_.on_duty(), receivers_.parked()};
  }

  std::atomic<bool> held_ = false;
  std::atomic<int> begun_ = 0;
  Mutex mutex_;
  Condition arrived_;
  int requests_ = 0;
  Receivers receivers_{mutex_, 3, [this] { return std::unique_ptr<Receivers::Receiver>(new Taker(*this)); }};
};

TEST_F(ReceiversTest, RequestsThatDoNotWaitNeedOneThread) {
  Send(100);
  ASSERT_TRUE(test::Eventually([this] { return begun_ == 100; }));
  EXPECT_EQ(Counts(), (std::array<size_t, 3>{1, 1, 0}));
}

TEST_F(ReceiversTest, WhenAllWaitTheFirstToFinishTakesOver) {
  for (const int before : {0, 5}) {
    held_ = true;
    Send(5);
    ASSERT_TRUE(test::Eventually([&] { return begun_ == before + 3; }));
    EXPECT_EQ(Counts(), (std::array<size_t, 3>{3, 0, 0}));
    held_ = false;
    ASSERT_TRUE(
        test::Eventually([&] { return begun_ == before + 5 && Counts() == std::array<size_t, 3>{3, 1, 2}; }));
  }
}

}  // namespace
}  // namespace tierfs
