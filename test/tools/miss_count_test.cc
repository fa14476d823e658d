// Miss counts against caches that are written out here, and share nothing with the product.

#include <gtest/gtest.h>

#include <algorithm>
#include <random>

#include "test/tools/replay.h"

namespace tierfs::simulator {
namespace {

using Blocks = std::vector<unsigned>;

uint64_t QueueMisses(const Blocks& blocks, size_t capacity, bool hits_go_to_the_back) {
  Blocks queue;
  uint64_t misses = 0;
  for (const unsigned block : blocks) {
    const auto found = std::ranges::find(queue, block);
    if (found != queue.end()) {
      if (hits_go_to_the_back) std::rotate(found, found + 1, queue.end());
      continue;
    }
    ++misses;
    if (queue.size() == capacity) queue.erase(queue.begin());
    queue.push_back(block);
  }
  return misses;
}

uint64_t BeladyMisses(const Blocks& blocks, size_t capacity) {
  Blocks held;
  uint64_t misses = 0;
  for (auto now = blocks.begin(); now != blocks.end(); ++now) {
    if (std::ranges::count(held, *now) != 0) continue;
    ++misses;
    const auto next_use = [&](unsigned block) { return std::find(now, blocks.end(), block); };
    if (held.size() == capacity) held.erase(std::ranges::max_element(held, {}, next_use));
    held.push_back(*now);
  }
  return misses;
}

void ExpectExact(const Blocks& blocks, double seconds_apart, std::initializer_list<size_t> capacities) {
  Script script;
  double seconds = 0;
  for (const unsigned block : blocks)
    script.Add(seconds += seconds_apart, "read", fmt::format("file{}", block % 3), block / 3 * kMiB);
  for (const size_t capacity : capacities) {
    SCOPED_TRACE(fmt::format("{} MiB, {} s apart", capacity, seconds_apart));
    const auto misses = [&](std::string_view rule) {
      return script.Replay(Evicting(rule, RoundSetup(capacity))).misses;
    };
    EXPECT_EQ(misses("lru"), QueueMisses(blocks, capacity, true));
    EXPECT_EQ(misses("fifo"), QueueMisses(blocks, capacity, false));
    EXPECT_EQ(misses("optimal"), BeladyMisses(blocks, capacity));
  }
}

TEST(MissCounts, TheReferencesShowBeladysAnomaly) {
  const Blocks blocks = {1, 2, 3, 4, 1, 2, 5, 1, 2, 3, 4, 5};
  EXPECT_EQ(QueueMisses(blocks, 3, false), 9);
  EXPECT_EQ(QueueMisses(blocks, 4, false), 10);
  EXPECT_EQ(QueueMisses(blocks, 3, true), 10);
  EXPECT_EQ(BeladyMisses(blocks, 3), 7);
  ExpectExact(blocks, 0.1, {1, 2, 3, 4, 5});
}

TEST(MissCounts, AreExactForSkewedReadsAtAnyPace) {
  std::mt19937 dice(7);
  Blocks blocks(2000);
  for (unsigned& block : blocks) block = dice() % 5 == 0 ? dice() % 200 : dice() % 20;
  for (const double seconds_apart : {0.0, 0.01, 100.0}) ExpectExact(blocks, seconds_apart, {1, 7, 32, 300});
}

// The auditor passes its scores on some time after the reads, and a fast tier has had more hits by then.
TEST(MissCounts, AreExactWhenScoresComeLate) {
  std::mt19937 dice(11);
  Blocks blocks(6000);
  Script script;
  for (unsigned& block : blocks) {
    block = dice() % 3 == 0 ? dice() % 300 : dice() % 3;
    script.Add(0, "read", "file", block * kMiB);
  }
  simulator::Setup setup = Evicting("lru", RoundSetup(5));
  setup.tiers[0].devices[0].emulation = {.type = "nvme"};
  EXPECT_EQ(script.Replay(setup).misses, QueueMisses(blocks, 5, true));
}

TEST(MissCounts, AreExactForALoopAroundTheCapacity) {
  Blocks blocks(400);
  for (size_t turn = 0; turn < blocks.size(); ++turn) blocks[turn] = turn % 17;
  ExpectExact(blocks, 0.01, {15, 16, 17});
}

}  // namespace
}  // namespace tierfs::simulator
