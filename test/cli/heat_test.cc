#include <gmock/gmock.h>

#include "cli/control/heat_client.h"
#include "daemon/control_server.h"
#include "test/support/temp_dir.h"

namespace tierfs::cli {
namespace {

// As on many nodes, the last batch has nothing but its mark.
void AnswerWithBareLastBatch(const Request& request, const Connection& client) {
  const auto send = [&](const Reply& reply) { EXPECT_TRUE(client.Send(Encode(reply))); };
  if (std::holds_alternative<HeatRequest>(request)) {
    send(HeatBatch{.parts = {{.path = "in/hot", .size = kMiB, .segments = {{.score = 1.5}, {.score = 2}}}}});
    send(HeatBatch{.last = true});
    return;
  }
  send(Locations{.tier_names = {"ram", "disk"},
                 .files = {{.path = "in/cold", .size = 2 * kMiB, .tier_bytes = {0, 2 * kMiB}},
                           {.path = "in/hot", .size = kMiB, .tier_bytes = {kMiB, 0}}}});
  send(Locations{.last = true});
}

TEST(HeatClient, ARankingKeepsItsTiersWhenTheLastBatchIsBare) {
  const test::TempDir state;
  const Signals no_signals({});
  const ControlServer server(*Listen(state.path()), no_signals, {.on_request = AnswerWithBareLastBatch});

  const Result<Ranking> ranking = AskRanking("data", {.mount = {.source = state.path()}, .relative = "in"});
  ASSERT_TRUE(ranking) << ranking.error().Message();
  EXPECT_THAT(ranking->tier_names, testing::ElementsAre("ram", "disk"));
  EXPECT_THAT(RankingText(*ranking), testing::EndsWith("      3.50      1 MiB  data/hot (ram 1 MiB)\n"
                                                       "      0.00      2 MiB  data/cold (disk 2 MiB)\n"));
}

}  // namespace
}  // namespace tierfs::cli
