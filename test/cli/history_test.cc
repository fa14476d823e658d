#include "cli/report/history/history.h"

#include <gmock/gmock.h>

#include <numeric>

namespace tierfs::insight {
namespace {

using namespace std::chrono_literals;
using testing::ElementsAre;

TEST(History, AStepHoldsTheMeanOfItsTime) {
  History history{.tiers = {{.name = "ram"}}};
  history.Extend(25ms, {.read_bytes = 400, .tiers = {{800, 0}}});
  history.Extend(250ms, {.read_bytes = 0, .tiers = {{400, 100}}});
  EXPECT_THAT(history.read_bytes, ElementsAre(100, 0, 0));
  EXPECT_THAT(history.tiers[0].used_bytes, ElementsAre(500, 400, 400));
  EXPECT_THAT(history.tiers[0].dirty_bytes, ElementsAre(75, 100, 100));
}

TEST(History, AWeekIsBoundedAndLosesNoBytes) {
  constexpr uint64_t kRate = 1'000'000'000;
  History history;
  double bytes = 0;
  for (Duration until = 1700ms; until < 168h; until += 1700ms) {
    const bool busy = until % 1h < 10min;
    history.Extend(until, {.written_bytes = busy ? kRate : 0});
    bytes += busy ? 1.7 * kRate : 0;
    ASSERT_LE(history.written_bytes.size(), History::kMostSteps);
  }
  EXPECT_GT(history.written_bytes.size(), History::kMostSteps / 2);
  double drawn = 0;
  for (int64_t at = 0; at < std::ssize(history.written_bytes); ++at)
    drawn += static_cast<double>(history.written_bytes[at]) *
             Seconds(std::min(history.step, history.length - (at * history.step)));
  EXPECT_NEAR(drawn / bytes, 1, 1e-5);
}

TEST(History, ALongSuspensionCoarsensItAtOnce) {
  History history;
  history.Extend(150ms, {.read_bytes = 1'000'000'000});
  history.Extend(1000h, {});
  EXPECT_LE(history.read_bytes.size(), History::kMostSteps);
  EXPECT_NEAR(static_cast<double>(history.read_bytes[0]) * Seconds(history.step), 150e6, 150e3);
  EXPECT_EQ(std::reduce(history.read_bytes.begin() + 1, history.read_bytes.end()), 0);
}

TEST(History, NodesAddUpByTimeAndByTierName) {
  History one{.tiers = {{.name = "ram", .capacity_bytes = 10}}};
  History other{.tiers = {{.name = "disk"}, {.name = "ram", .capacity_bytes = 20}}};
  one.Extend(24s, {.read_bytes = 1, .tiers = {{5}}});
  other.Extend(24001ms, {.read_bytes = 2, .tiers = {{100}, {7}}});
  ASSERT_NE(one.step, other.step);
  History sum;
  sum.Add(one);
  sum.Add(other);
  EXPECT_EQ(sum.read_bytes, Series(121, 3));
  ASSERT_EQ(sum.tiers.size(), 2);
  EXPECT_EQ(sum.tiers[0].capacity_bytes, 30);
  EXPECT_EQ(sum.tiers[0].used_bytes, Series(121, 12));
}

}  // namespace
}  // namespace tierfs::insight
