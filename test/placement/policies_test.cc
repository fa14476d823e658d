// The pure parts: decisions, policies, eviction rules, spreading, speeds and rules.

#include <gmock/gmock.h>

#include <algorithm>
#include <map>
#include <set>

#include "base/bytes.h"
#include "placement/policies/catalog.h"
#include "placement/policies/decision.h"
#include "placement/policies/spread.h"
#include "placement/rules/rules.h"

namespace tierfs::placement {
namespace {

using Course = Decision::Course;
using testing::ElementsAre;
using testing::HasSubstr;

constexpr tiers::Speed kBacking{2e-3, 2e8};

class DecisionTest : public testing::Test {
 protected:
  Decision Ask(const Policy& policy, uint64_t mebibytes, bool dirty, double reuse = 1,
               std::optional<size_t> home = {}) {
    const Demand demand{mebibytes * kMiB, kMiB, dirty, reuse, home};
    return Decide(tiers_, kBacking, demand, policy.stance(tiers_, demand));
  }

  std::vector<TierView> tiers_{
      {.capacity_bytes = 32 * kMiB, .read = {1e-6, 1e10}, .write = {1e-6, 1e10}},
      {.capacity_bytes = 128 * kMiB, .free_bytes = 128 * kMiB, .read = {1e-4, 1e9}, .write = {1e-4, 1e9}}};
  TierView& ram_ = tiers_[0];
  TierView& disk_ = tiers_[1];
};

auto Is(Course course, size_t tier) {
  return testing::AllOf(testing::Field(&Decision::course, course), testing::Field(&Decision::tier, tier));
}

TEST_F(DecisionTest, BandwidthTakesTheQuickestOfTheThreeCourses) {
  ram_.dirty_bytes = 32 * kMiB;
  EXPECT_THAT(Ask(BandwidthPolicy(), 8, true), Is(Course::kFits, 1));
  EXPECT_DOUBLE_EQ(Ask(BandwidthPolicy(), 8, true).seconds, disk_.write.SecondsFor(8 * kMiB));

  ram_.free_bytes = (3 * kMiB) + 1;
  const Decision split = Ask(BandwidthPolicy(), 8, true);
  EXPECT_THAT(split, Is(Course::kSplit, 0));
  EXPECT_EQ(split.bytes, 3 * kMiB);
  EXPECT_DOUBLE_EQ(split.seconds, ram_.write.SecondsFor(3 * kMiB) + disk_.write.SecondsFor(5 * kMiB));

  ram_.clean_bytes = 5 * kMiB;
  EXPECT_THAT(Ask(BandwidthPolicy(), 8, true), Is(Course::kDropClean, 0));
  EXPECT_THAT(Ask(BandwidthPolicy(), 3, true), Is(Course::kFits, 0));
}

TEST_F(DecisionTest, TheCourseFollowsTheSpeeds) {
  ram_.clean_bytes = 32 * kMiB;
  ram_.clean_reuse = 0.5;
  EXPECT_THAT(Ask(HotPolicy(), 1, false), Is(Course::kPushClean, 0));
  disk_.read = disk_.write = {1e-6, 8e9};
  EXPECT_THAT(Ask(HotPolicy(), 1, false), Is(Course::kFits, 1));
}

TEST_F(DecisionTest, RecentMakesRoomAtTheTopForAWriteButNotForACopy) {
  ram_.dirty_bytes = 32 * kMiB;
  ram_.dirty_reuse = 100;
  EXPECT_THAT(Ask(RecentPolicy(), 1, true), Is(Course::kPushDirty, 0));
  EXPECT_THAT(Ask(RecentPolicy(), 1, false), Is(Course::kFits, 1));
  ram_.dirty_bytes = 0;  // All is pinned.
  EXPECT_THAT(Ask(RecentPolicy(), 1, true), Is(Course::kFits, 1));
}

TEST_F(DecisionTest, WithAllTiersDirtyThereIsNoPlace) {
  ram_.dirty_bytes = 32 * kMiB;
  disk_ = {.capacity_bytes = kMiB, .dirty_bytes = kMiB, .read = disk_.read, .write = disk_.write};
  for (const Policy& policy : AllPolicies()) {
    EXPECT_EQ(Ask(policy, 1, true).course, Course::kNowhere) << policy.name;
  }
}

TEST_F(DecisionTest, HotKeepsHotDataFromScansAndWrites) {
  ram_.clean_bytes = 32 * kMiB;
  ram_.clean_reuse = 20;
  EXPECT_THAT(Ask(HotPolicy(), 1, true), Is(Course::kFits, 1));
  EXPECT_THAT(Ask(BandwidthPolicy(), 1, true), Is(Course::kDropClean, 0));

  disk_.clean_bytes = std::exchange(disk_.free_bytes, 0);
  disk_.clean_reuse = 0.99;
  EXPECT_THAT(Ask(HotPolicy(), 1, false), Is(Course::kDropClean, 1));
  disk_.clean_reuse = 20;
  EXPECT_TRUE(Ask(HotPolicy(), 1, false).declined);
  EXPECT_TRUE(Ask(HotPolicy(), 1, true).declined);
  disk_.clean_reuse = 2;
  EXPECT_THAT(Ask(HotPolicy(), 1, true), Is(Course::kDropClean, 1));
}

TEST_F(DecisionTest, HotPushesColdDirtyDataDownForHotData) {
  ram_.dirty_bytes = 32 * kMiB;
  ram_.dirty_reuse = 0.1;
  EXPECT_THAT(Ask(HotPolicy(), 1, true, 20), Is(Course::kPushDirty, 0));
}

TEST_F(DecisionTest, LocalityFillsTiersAlikeAndDoesNotSplit) {
  ram_.free_bytes = 16 * kMiB;
  EXPECT_THAT(Ask(LocalityPolicy(), 1, true), Is(Course::kFits, 1));
  EXPECT_THAT(Ask(LocalityPolicy(), 1, true, 1, 0), Is(Course::kFits, 0));
  disk_.free_bytes = 60 * kMiB;
  EXPECT_THAT(Ask(LocalityPolicy(), 1, true), Is(Course::kFits, 0));
  EXPECT_THAT(Ask(LocalityPolicy(), 20, true), Is(Course::kFits, 1));
}

TEST_F(DecisionTest, ManyFullTiersAreSearchedToTheEnd) {
  ram_.free_bytes = ram_.dirty_bytes = kMiB;
  const TierView full = ram_;
  tiers_.insert(tiers_.begin(), 253, full);
  EXPECT_LT(Ask(BandwidthPolicy(), 64, true).seconds, 1);
}

TEST_F(DecisionTest, OnlyWhatIsTwiceAsHotRises) {
  ram_.clean_bytes = ram_.dirty_bytes = 16 * kMiB;
  ram_.clean_reuse = 10;
  ram_.dirty_reuse = 1;
  EXPECT_EQ(TierToRiseTo(tiers_, 1, {.bytes = kMiB, .reuse = 19}, false), 1);
  EXPECT_EQ(TierToRiseTo(tiers_, 1, {.bytes = kMiB, .reuse = 20}, false), 0);
  EXPECT_EQ(TierToRiseTo(tiers_, 1, {.bytes = kMiB, .reuse = 19}, true), 0);
}

// The order in which a, b and c leave, after the uses a, a, a, b, c, b.
std::string LeavingOrder(const Eviction& eviction) {
  std::map<char, metad::Heat> heats;
  std::map<char, double> ranks;
  Moment now = 1.8e9;
  for (const char name : std::string("aaabcb")) {
    heats[name].AddReference(now += 1);
    ranks[name] = eviction.rank({.heat = heats[name],
                                 .now = now,
                                 .cools_at = heats[name].CoolsAt(),
                                 .first = !ranks.contains(name),
                                 .rank = ranks[name]});
  }
  std::string order = "abc";
  std::ranges::sort(order, {}, [&](char name) { return ranks[name]; });
  return order;
}

TEST(Eviction, EachRuleHasItsOwnOrder) {
  EXPECT_EQ(LeavingOrder(LruEviction()), "acb");
  EXPECT_EQ(LeavingOrder(FifoEviction()), "abc");
  EXPECT_EQ(LeavingOrder(LfuEviction()), "cba");
  EXPECT_EQ(LeavingOrder(HeatEviction()), "cba");
}

TEST(Eviction, HeatForgetsAndLfuDoesNot) {
  metad::Heat old;
  metad::Heat recent;
  for (int i = 0; i < 4; ++i) old.AddReference(0);
  recent.AddReference(1000);
  EXPECT_LT(HeatEviction().rank({old, 0, old.CoolsAt()}),
            HeatEviction().rank({recent, 1000, recent.CoolsAt()}));
  EXPECT_GT(LfuEviction().rank({old, 0}), LfuEviction().rank({recent, 1000}));
}

TEST(Eviction, RandomIsBlindToAge) {
  constexpr uint64_t kSlots = 4;
  constexpr uint64_t kTurns = 40'000;
  const metad::Heat heat;
  std::set<std::pair<double, uint64_t>> residents;
  std::vector<double> evicted_by_age(kSlots);
  double last = 0;
  for (uint64_t turn = 0; turn < kTurns; ++turn) {
    residents.emplace(
        RandomEviction().rank({.heat = heat, .first = true, .last_evicted = last, .noise = Scramble(turn)}),
        turn);
    if (residents.size() < kSlots) continue;
    const auto victim = residents.extract(residents.begin()).value();
    last = victim.first;
    ++evicted_by_age.at(
        std::ranges::count_if(residents, [&](const auto& other) { return other.second > victim.second; }));
  }
  EXPECT_THAT(evicted_by_age, testing::Each(testing::DoubleNear(1.0 * kTurns / kSlots, 400)));
}

std::vector<int> Shares(Spread spread, const std::vector<DeviceView>& devices) {
  std::vector<int> counts(devices.size());
  for (uint64_t turn = 0; turn < 7000; ++turn) ++counts.at(PickDevice(spread, devices, turn));
  for (int& count : counts) count = (count + 125) / 250;
  return counts;
}

TEST(Spread, GoesByFreeSpaceAndSpeedUnlessToldOtherwise) {
  const std::vector<DeviceView> devices{{kGiB, 1e9}, {0, 9e9}, {2 * kGiB, 1e9}, {2 * kGiB, 2e9}};
  EXPECT_THAT(Shares(Spread::kWeighted, devices), ElementsAre(4, 0, 8, 16));
  EXPECT_THAT(Shares(Spread::kRoundRobin, devices), ElementsAre(7, 7, 7, 7));
  EXPECT_THAT(Shares(Spread::kRandom, devices), ElementsAre(7, 7, 7, 7));
}

TEST(SpeedModel, FollowsWhatItObservesAndShrugsOffAStall) {
  const tiers::Speed real{5e-3, 5e7};
  tiers::SpeedModel model;
  model.Reset(tiers::kUsualDiskSpeed);
  for (int i = 0; i < 200; ++i) {
    for (const uint64_t bytes : {kPageBytes, kMiB}) model.Observe(bytes, real.SecondsFor(bytes));
  }
  EXPECT_NEAR(model.speed().latency_seconds, real.latency_seconds, 1e-4);
  EXPECT_NEAR(model.speed().bytes_per_second, real.bytes_per_second, 1e6);
  model.Observe(kMiB, 60);
  EXPECT_GT(model.speed().bytes_per_second, real.bytes_per_second / 2);
}

Pattern Matching(std::string_view text) { return *Pattern::Parse(text); }

TEST(Rules, ForEachKeyTheLastMatchWins) {
  const Rules rules = *Rules::Make({.flush = FlushTrigger::kExit},
                                   {{.match = Matching("*"), .mode = Mode::kSync},
                                    {.match = Matching("*.idx"), .policy = 2, .pin = "disk"},
                                    {.match = Matching("tmp/**"), .mode = Mode::kScratch, .pin = ""}},
                                   {"ram", "disk"});
  EXPECT_EQ(rules.For("a/t.idx", false).pin, 1);
  EXPECT_EQ(rules.For("a/t.idx", false).mode, Mode::kSync);

  std::vector<std::string> applied;
  const FilePolicy file_policy = rules.For("tmp/t.idx", false, &applied);
  EXPECT_EQ(file_policy.mode, Mode::kScratch);
  EXPECT_EQ(file_policy.policy, 2);
  EXPECT_EQ(file_policy.pin, std::nullopt);
  EXPECT_EQ(file_policy.flush, FlushTrigger::kExit);
  EXPECT_THAT(applied, ElementsAre("*.idx", "tmp/**"));
}

TEST(Rules, RefusesWhatCouldNeverApply) {
  const auto refusal = [](Rule rule) {
    rule.match = Matching("x");
    const Result<Rules> rules = Rules::Make({}, {rule}, {"ram", "disk"});
    return rules ? "accepted" : rules.error().Message();
  };
  EXPECT_THAT(refusal({.tier = "nvme"}), HasSubstr("no tier named \"nvme\"; use one of ram, disk"));
  EXPECT_THAT(refusal({.pin = "nvme"}), HasSubstr("no tier named \"nvme\""));
  EXPECT_THAT(refusal({.mode = Mode::kBypass, .pin = "ram"}), HasSubstr("cannot pin"));
  EXPECT_THAT(refusal({.lifetime = std::chrono::seconds(1)}), HasSubstr("only scratch files expire"));
}

}  // namespace
}  // namespace tierfs::placement
