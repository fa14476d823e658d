#include "tools/emulator/callers.h"

#include <gtest/gtest.h>

#include "base/bytes.h"

namespace tierfs::fs::emulator {
namespace {

using namespace std::chrono_literals;

constexpr Instant kNow{1h};
constexpr tiers::Speed kTransit{50e-6, 1e10};

TEST(Callers, ARequestStartsOnArrivalUntilTheHostIsMeasured) {
  Callers callers;
  callers.Answered(1, kNow - 2ms, kNow - 1ms);
  EXPECT_EQ(callers.Arrived(1, kNow).moment, kNow);
  callers.Allow(kTransit);
  EXPECT_EQ(callers.Arrived(2, kNow).moment, kNow - 50us);
  EXPECT_EQ(callers.Arrived(3, kNow, 1'000'000).moment, kNow - 150us);
}

TEST(Callers, ALateAnswerIsMadeUpForOnceAndOnlyForItsThread) {
  Callers callers;
  callers.Allow(kTransit);
  EXPECT_EQ(callers.Answered(1, kNow - 5ms, kNow - 4ms), 1ms);
  EXPECT_EQ(callers.Arrived(2, kNow).moment, kNow - 50us);
  EXPECT_EQ(callers.Arrived(1, kNow).moment, kNow - 1050us);
  EXPECT_EQ(callers.Arrived(1, kNow).moment, kNow - 50us);
}

TEST(Callers, NoRequestStartsBeforeItsThreadsLastWasDue) {
  Callers callers;
  callers.Allow(kTransit);
  callers.Answered(1, kNow - 10us, kNow - 10us);
  EXPECT_EQ(callers.Arrived(1, kNow).moment, kNow - 10us);
}

TEST(Callers, LongOrOldLatenessIsNotCarried) {
  Callers callers;
  callers.Allow(kTransit);
  EXPECT_EQ(callers.Answered(1, kNow - 2s, kNow - 1s), Callers::kMostCarried);
  EXPECT_EQ(callers.Arrived(1, kNow).moment, kNow - 50us);
}

// The offsets and sizes that the device meets when one thread reads these in turn.
using Ranges = std::vector<std::pair<uint64_t, uint64_t>>;
Ranges Met(const Ranges& reads) {
  Callers callers;
  Ranges met;
  for (const auto& [offset, bytes] : reads) {
    if (const auto whole = callers.Uncut(1, {.offset = offset, .bytes = bytes}))
      met.emplace_back(whole->offset, whole->bytes);
  }
  return met;
}

constexpr uint64_t kCut = kMiB - 16;

TEST(Callers, TheDeviceMeetsWholeMebibytesOfACallThatTheKernelCut) {
  EXPECT_EQ(Met({{0, kCut}, {kCut, 16}, {kMiB, 16}}), (Ranges{{0, kMiB}, {kMiB, 16}}));
  EXPECT_EQ(Met({{0, kCut}, {kCut, kMiB}, {kMiB + kCut, 16}}), (Ranges{{0, kMiB}, {kMiB, kMiB}}));
  EXPECT_EQ(Met({{0, kCut}, {kCut, 116}}), (Ranges{{0, kMiB}, {kMiB, 100}}));
  EXPECT_EQ(Met({{0, kCut}, {0, 16}}), (Ranges{{0, kMiB}, {0, 16}}));
  const Ranges uncut = {{0, 0}, {0, kMiB}, {kMiB, 16}, {kMiB + 16, kMiB - kPageBytes}};
  EXPECT_EQ(Met(uncut), uncut);
}

TEST(Callers, OnlyTheSameThreadFileAndDirectionContinueACall) {
  const auto is_met = [](pid_t thread, bool writes, uint64_t file) {
    Callers callers;
    callers.Uncut(1, {.file = 7, .bytes = kCut});
    return callers.Uncut(thread, {.writes = writes, .file = file, .offset = kCut, .bytes = 16}).has_value();
  };
  EXPECT_FALSE(is_met(1, false, 7));
  EXPECT_TRUE(is_met(1025, false, 7));
  EXPECT_TRUE(is_met(1, true, 7));
  EXPECT_TRUE(is_met(1, false, 8));
}

}  // namespace
}  // namespace tierfs::fs::emulator
