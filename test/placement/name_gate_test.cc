#include "placement/writeback/name_gate.h"

#include <gtest/gtest.h>

#include <future>

#include "test/support/eventually.h"

namespace tierfs::placement {
namespace {

TEST(ConcurrentNameGate, LetsTwoIntoADirectoryAndHoldsUpNoOther) {
  NameGate gate;
  std::promise<void> answer;
  const std::shared_future<void> answered = answer.get_future();
  std::atomic<int> entered = 0;
  const auto change = [&] {
    ++entered;
    answered.wait();
    return 1;
  };
  std::array<std::future<int>, 5> changes;
  for (auto& each : changes) each = std::async(std::launch::async, [&] { return gate.Pass(7, change); });
  EXPECT_TRUE(test::Eventually([&] { return entered >= 2; }));
  EXPECT_EQ(gate.Pass(8, [] { return 2; }), 2);
  std::this_thread::sleep_for(std::chrono::milliseconds(50));
  EXPECT_EQ(entered, 2);
  answer.set_value();
  for (auto& each : changes) EXPECT_EQ(each.get(), 1);
}

TEST(ConcurrentNameGate, AChangeThatThrowsGivesItsPlaceBack) {
  NameGate gate;
  for (int turn = 0; turn < 3; ++turn)
    EXPECT_THROW(gate.Pass(7, [] { throw std::bad_alloc(); }), std::bad_alloc);
}

}  // namespace
}  // namespace tierfs::placement
