// The parts of cluster/ that need no job.

#include <gtest/gtest.h>

#include <random>

#include "base/env/blocking.h"
#include "cluster/data/sources.h"
#include "cluster/metadata/lock_table.h"
#include "net/heartbeat.h"
#include "test/cluster/job.h"
#include "test/support/eventually.h"
#include "test/support/noise.h"

namespace tierfs::cluster {
namespace {

using Type = fs::Lock::Type;

TEST(ExtentMap, AgreesWithAnArrayOfBytes) {
  constexpr uint64_t kBytes = 64;
  std::mt19937 random(1);
  metad::ExtentMap map;
  std::array<uint64_t, kBytes> parts{};
  std::map<uint64_t, Extent> rows;
  for (int step = 0; step < 2000; ++step) {
    const uint64_t begin = random() % kBytes;
    const Range range{begin, begin + 1 + (random() % (kBytes - begin))};
    const uint64_t part = random() % 3;
    const auto held =
        static_cast<uint64_t>(std::count_if(&parts[range.begin], parts.data() + range.end, std::identity()));
    uint64_t displaced = 0;
    for (const Extent& old : part == 0 ? map.Cut(range) : map.Put({range, part}))
      displaced += old.range.size();
    ASSERT_EQ(displaced, held);
    std::fill(&parts[range.begin], parts.data() + range.end, part);

    Extents wanted;
    for (uint64_t at = 0; at < kBytes; ++at) {
      if (parts[at] != 0 && (at == 0 || parts[at - 1] != parts[at])) wanted.push_back({{at, at}, parts[at]});
      if (parts[at] != 0) ++wanted.back().range.end;
    }
    ASSERT_EQ(map.All(), wanted);
    ASSERT_EQ(map.dirty_bytes(), kBytes - std::ranges::count(parts, 0));
    for (const uint64_t offset : map.TakeChanges()) {
      rows.erase(offset);
      if (const Extent* extent = map.BeginningAt(offset)) rows[offset] = *extent;
    }
    ASSERT_TRUE(std::ranges::equal(rows, wanted, {}, &std::pair<const uint64_t, Extent>::second));
  }
}

TEST(ExtentMap, MarksOnlyWhatIsStillOfThePart) {
  metad::ExtentMap map;
  map.Put({{0, 30}, 1});
  map.Put({{10, 20}, 2});
  constexpr auto kLanded = Extent::State::kLanded;
  EXPECT_EQ(map.Mark({{0, 30}, 1, 0, kLanded}),
            (Extents{{{0, 10}, 1, 0, kLanded}, {{20, 30}, 1, 0, kLanded}}));
  EXPECT_EQ(map.Dirty(), (Extents{{{10, 20}, 2}}));
  EXPECT_EQ(map.Mark({{0, 30}, 1, 0, Extent::State::kDurable}), Extents());
}

TEST(Sources, LostBytesComeFirstThenExtentsHolesAndTheBase) {
  const Map map{.size = 100,
                .extents = {{{10, 40}, 7, 2}},
                .lost = {{20, 25}},
                .holes = {{35, 50}},
                .base = {.size = 70},
                .home = 1};
  std::vector<Source> sources;
  AddSources(map, {5, 100}, 64, sources);
  using enum Source::Kind;
  std::vector<std::pair<uint64_t, Source::Kind>> ends;
  ends.reserve(sources.size());
  for (const Source& source : sources) ends.emplace_back(source.range.end, source.kind);
  EXPECT_EQ(ends, (decltype(ends){{10, kBase},
                                  {20, kDirty},
                                  {25, kLost},
                                  {40, kDirty},
                                  {50, kZeros},
                                  {64, kBase},
                                  {70, kBase},
                                  {100, kZeros}}));
}

TEST(FileLocks, RangesSplitAndJoinAndEachKindKeepsToItself) {
  FileLocks locks;
  const auto blocked = [&](Type type, uint64_t at) {
    return locks.Conflict({1, {type, false, at, at}}) != nullptr;
  };
  locks.Set({0, {Type::kWrite, false, 10, 29}});
  locks.Set({0, {Type::kRead, false, 15, 19}});
  locks.Set({0, {Type::kUnlock, false, 25, 26}});
  EXPECT_TRUE(blocked(Type::kRead, 14) && blocked(Type::kRead, 20) && blocked(Type::kWrite, 15) &&
              blocked(Type::kRead, 27));
  EXPECT_FALSE(blocked(Type::kRead, 15) || blocked(Type::kRead, 19) || blocked(Type::kWrite, 25) ||
               blocked(Type::kWrite, 30));
  EXPECT_EQ(locks.Conflict({1, {.type = Type::kWrite, .is_flock = true}}), nullptr);

  locks.Set({0, {Type::kWrite, false, 15, 26}});
  const fs::Lock joined = locks.Conflict({1, {.type = Type::kRead}})->lock;
  EXPECT_EQ(std::pair(joined.first, joined.last), std::pair(uint64_t{10}, uint64_t{29}));
  locks.Set({0, {}});
  EXPECT_TRUE(locks.empty());
}

TEST(Wire, RefusesBytesThatAreCutOrLeftOver) {
  const std::string bytes = Pack(Map{.extents = {{{1, 2}}}, .base = {.backing_path = "a/b"}});
  Map map;
  ASSERT_TRUE(Unpack(bytes, map));
  EXPECT_EQ(map.base.backing_path, "a/b");
  for (size_t size = 0; size < bytes.size(); ++size) EXPECT_FALSE(Unpack(bytes.substr(0, size), map = {}));
  EXPECT_FALSE(Unpack(bytes + '\0', map = {}));
}

TEST(Wire, LeavesNothingOfAFieldsDefault) {
  std::vector<std::string> paths{""};
  std::optional<uint64_t> size = 1;
  ASSERT_TRUE(Unpack(Pack(std::vector<std::string>{"a"}, std::optional<uint64_t>()), paths, size));
  EXPECT_EQ(paths, std::vector<std::string>{"a"});
  EXPECT_EQ(size, std::nullopt);
}

class RpcEndpointTest : public testing::Test {
 protected:
  static constexpr Method<std::string, std::string> kEcho{1};
  static constexpr Method<Nothing> kStall{2};

  RpcEndpointTest() {
    service_.OnRequest(kEcho, [](const Message& request, const auto& answer, const std::string& text) {
      answer(text, Payload::Of({request.bulk.bytes.begin(), request.bulk.bytes.end()}));
    });
    service_.On(kStall, [this]() -> Result<> {
      AboutToBlock();
      stalled_ = true;
      return test::Eventually(Interrupted) ? Error{EINTR} : Error{ETIMEDOUT};
    });
    near_.Start();
    far_.Start();
  }

  test::Wires wires_{2};
  RpcEndpoint near_{wires_.End(0)};
  RpcEndpoint far_{wires_.End(1)};
  std::atomic<bool> stalled_ = false;
  Service service_{far_};
};

TEST_F(RpcEndpointTest, ConcurrentCallsOfEverySizeGetTheirOwnAnswers) {
  std::vector<std::tuple<std::string, std::string, Pending<std::string>>> calls;
  for (const size_t body_bytes : {0, 100, 8188, 8189, 300'000}) {
    for (const size_t bulk_bytes : {0, 1, 8192, 8193, 200'000, 3'000'000}) {
      const std::string body = test::Noise(body_bytes, calls.size());
      const std::string bulk = test::Noise(bulk_bytes, ~calls.size());
      calls.emplace_back(body, bulk, near_.Begin(1, kEcho.number, Pack(body), Payload::Of(bulk)));
    }
  }
  for (const auto& [body, bulk, call] : calls) {
    Payload payload;
    const Result<std::string> answer = call.Wait(&payload);
    EXPECT_TRUE(answer && *answer == body && std::ranges::equal(payload.bytes, bulk));
  }
}

TEST_F(RpcEndpointTest, ARequestThatWaitsHoldsUpNoOtherAndHearsOfAnInterruption) {
  class Impatient final : public BlockingObserver {
    void AboutToBlock() override {}
    bool Interrupted() override { return true; }
  } impatient;
  const Pending<Nothing> stall = Begin(near_, 1, kStall);
  EXPECT_EQ(*Call(near_, 1, kEcho, "behind"), "behind");
  EXPECT_TRUE(stalled_);
  SetBlockingObserver(&impatient);
  EXPECT_EQ(stall.Wait().code(), EINTR);
  SetBlockingObserver(nullptr);

  service_.End();
  EXPECT_EQ(Call(near_, 1, kEcho, "late").code(), ESHUTDOWN);
}

TEST_F(RpcEndpointTest, ARequestThatComputesOnAndOnDoesNotSilenceItsNode) {
  static constexpr Method<bool> kCompute{3};
  std::atomic<bool> heard = false;
  Service busy(far_);
  busy.On(kCompute, [&] { return test::Eventually([&] { return heard.load(); }); });
  const Heartbeat heartbeat(far_, [](Rank) {});
  const Pending<bool> computing = Begin(near_, 1, kCompute);
  heard = Call(near_, 1, kEcho, "behind").ok();
  EXPECT_TRUE(*computing.Wait());
}

}  // namespace
}  // namespace tierfs::cluster
