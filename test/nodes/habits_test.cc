// Real ranks among the habits of real clusters.

#include "test/nodes/nodes_test.h"

namespace tierfs::test {
namespace {

using NodesHabits = NodesTest;

TEST_F(NodesHabits, WhatWasJustReadIsRemovedFromNfs) {
  UseSlowBacking({.silly_rename = true});
  for (int rank = 0; rank < kNodes; ++rank) {
    create_directories(store_ / "d" / NameBy(rank));
    WriteFile(store_ / "d" / NameBy(rank) / "input", DataBy(rank));
  }
  Mount();
  for (int rank = 0; rank < kNodes; ++rank)
    EXPECT_TRUE(Holds(Node(rank) / "d" / NameBy(rank) / "input", DataBy(rank)));
  remove_all(Node(1) / "d");
  Unmount();
  EXPECT_THAT(ListNames(store_), testing::IsEmpty());
}

TEST_F(NodesHabits, TimesKeepTheirOrderThoughClocksDiffer) {
  launcher_ += " -x LD_PRELOAD=" + BuiltProgram("libskewed_clock.so").native();
  const std::vector<std::function<void(const Path&)>> ways{
      [](const Path& path) { WriteFile(path, "data"); }, [](const Path& path) { WriteFile(path, ""); },
      [](const Path& path) { create_directory(path); },
      [](const Path& path) {
        ASSERT_EQ(ErrnoOf(futimens(OpenPath(path, O_WRONLY | O_CREAT).get(), nullptr)), 0);
      },
      [](const Path& path) {
        ASSERT_EQ(ErrnoOf(ftruncate(OpenPath(path, O_WRONLY | O_CREAT).get(), 9)), 0);
      }};
  const int steps = 2 * kNodes * static_cast<int>(ways.size());
  const auto expect_order = [&](const Path& folder) {
    Timestamp last;
    for (int step = 0; step < steps; ++step) {
      const Timestamp mtime = Timestamp::From(Stat(folder / std::to_string(step)).st_mtim);
      EXPECT_LT(std::exchange(last, mtime), mtime) << "step " << step << " in " << folder;
    }
    // It is rank 0's clock.
    EXPECT_NEAR(last.seconds, Timestamp::Now().seconds + 3600, 600);
  };
  Mount();
  for (int step = 0; step < steps; ++step)
    ways[step / kNodes % ways.size()](Node(step % kNodes) / std::to_string(step));
  for (int rank = 0; rank < kNodes; ++rank) expect_order(Node(rank));
  Unmount();
  expect_order(store_);
}

}  // namespace
}  // namespace tierfs::test
