#include "fs/fuse/receiving/poll_budget.h"

#include <gtest/gtest.h>

namespace tierfs::fs::fuse {
namespace {

// How many of a thousand waits start with a poll, if a poll fails at every `failure_period`th wait.
int CountPolls(PollBudget& budget, int failure_period) {
  int polls = 0;
  for (int wait = 0; wait < 1000; ++wait) {
    if (budget.Next() == Duration()) continue;
    ++polls;
    budget.Report(wait % failure_period != 0);
  }
  return polls;
}

TEST(PollBudget, LoneFailuresChangeNothing) {
  PollBudget budget;
  EXPECT_EQ(CountPolls(budget, 5), 1000);
}

TEST(PollBudget, BacksOffWhilePollsFailAndRecovers) {
  PollBudget budget;
  EXPECT_LT(CountPolls(budget, 1), 30);
  EXPECT_GT(CountPolls(budget, 1000), 850);
}

}  // namespace
}  // namespace tierfs::fs::fuse
