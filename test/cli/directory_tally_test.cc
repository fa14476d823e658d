#include "cli/report/history/directory_tally.h"

#include <gmock/gmock.h>

namespace tierfs::insight {
namespace {

std::vector<std::string> RowsOf(const DirectoryTally& tally, size_t count) {
  std::vector<std::string> rows;
  for (const BusyDirectory& directory : tally.Busiest(count))
    rows.push_back(directory.path + '=' + std::to_string(directory.work.requests));
  return rows;
}

TEST(DirectoryTally, SumsWhatIsBelowAndLeavesOutMerePassages) {
  DirectoryTally tally;
  EXPECT_THAT(RowsOf(tally, 5), testing::IsEmpty());
  tally.Add("env/lib/a", {.requests = 30});
  tally.Add("env/lib/b", {.requests = 50});
  tally.Add("env/lib-old", {.requests = 1});
  tally.Add("out", {.requests = 20});
  EXPECT_THAT(RowsOf(tally, 5),
              testing::ElementsAre("=101", "env/lib=80", "env/lib/a=30", "env/lib/b=50", "out=20"));
}

TEST(DirectoryTally, AFloodOfDirectoriesKeepsItsSumAndItsSize) {
  DirectoryTally tally;
  tally.Add("hot", {.requests = 500});
  for (int index = 0; index < 20'000; ++index)
    tally.Add("data/" + std::to_string(index) + "/x", {.requests = 1});
  EXPECT_LE(tally.size(), DirectoryTally::kCapacity + 2);
  EXPECT_THAT(RowsOf(tally, 3), testing::ElementsAre("=20500", "data=20000", "hot=500"));
}

}  // namespace
}  // namespace tierfs::insight
