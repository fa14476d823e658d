#include "daemon/ranks.h"

#include <gmock/gmock.h>

#include <thread>

namespace tierfs::cli {
namespace {

TEST(RanksAlone, ACallRunsOnTheCallersThreadAndAMeetingKeepsTheError) {
  constexpr Method<std::string, int> kSpell{1};
  constexpr Method<Nothing> kNote{2};
  Ranks ranks;
  std::thread::id noted_by;
  ranks.Serve(kSpell, [](int number) -> Result<std::string> {
    if (number < 0) return Error{ERANGE};
    return std::to_string(number);
  });
  ranks.Serve(kNote, [&] {
    noted_by = std::this_thread::get_id();
    return Nothing();
  });

  EXPECT_THAT(*ranks.CallEach(0, ranks.size(), kSpell, 7), testing::ElementsAre("7"));
  EXPECT_THAT(*ranks.CallEach(1, ranks.size(), kSpell, 7), testing::IsEmpty());
  EXPECT_EQ(ranks.CallEach(0, ranks.size(), kSpell, -1).code(), ERANGE);
  ranks.Tell(0, kNote);
  EXPECT_EQ(noted_by, std::this_thread::get_id());
  EXPECT_EQ(ranks.Meet(Explained(EIO, "as it was")).error().Message(), "as it was");
}

}  // namespace
}  // namespace tierfs::cli
