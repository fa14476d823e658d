#include "cli/report/advice.h"

#include <gmock/gmock.h>

#include "cli/report/views.h"
#include "test/cli/subjects.h"

namespace tierfs::insight {
namespace {

using namespace std::chrono_literals;
using meter::Cause;
using testing::ElementsAre;
using testing::HasSubstr;

class Advising : public testing::Test {
 protected:
  [[nodiscard]] std::vector<std::string> Findings() const {
    std::vector<std::string> findings;
    for (const Advice& advice : Advise(subject_)) findings.push_back(advice.finding);
    return findings;
  }
  [[nodiscard]] std::string FirstRemedy() const { return Advise(subject_).front().remedy; }
  [[nodiscard]] std::string LastRemedy() const { return Advise(subject_).back().remedy; }

  Subject subject_ = QuietRun();
  meter::Blocked& blocked_ = subject_.record.totals.blocked;
  TierHistory& ram_ = subject_.record.history.tiers[0];
};

TEST_F(Advising, ShortWaitsNeedNone) {
  blocked_[Cause::kRoom] = 4s;
  EXPECT_THAT(Findings(), ElementsAre("No wait was long enough to matter."));
  subject_.record.totals = {};
  EXPECT_THAT(Findings(), ElementsAre("Nothing was read or written through the mount."));
}

TEST_F(Advising, TheLargestCostComesFirstAndItsCauseAfter) {
  blocked_[Cause::kRoom] = 10s;
  blocked_[Cause::kBackingRead] = 30s;
  ram_.full = 40s;
  EXPECT_THAT(Findings(),
              ElementsAre("Reads waited for the backing directory for 30s, 30% of the job's time.",
                          "Writes waited for room for 10s, 10% of the job's time.",
                          "RAM was full for 40% of the run."));
  EXPECT_THAT(LastRemedy(), HasSubstr("Try more than 4 GiB"));
}

TEST_F(Advising, AFullTierThatCostNothingIsOnlyARemark) {
  ram_.full = 40s;
  EXPECT_THAT(LastRemedy(), HasSubstr("would gain little"));
  ram_.squeezed = 30s;
  EXPECT_THAT(FirstRemedy(), HasSubstr("more memory"));
}

TEST_F(Advising, RemediesFollowTheOptions) {
  Choices& choices = subject_.record.choices;
  blocked_[Cause::kRoom] = 10s;
  choices.lands_at_exit = true;
  EXPECT_THAT(FirstRemedy(), HasSubstr("--flush periodic"));
  choices.limits_dirty = true;
  EXPECT_THAT(FirstRemedy(), HasSubstr("--max-dirty"));
  blocked_[Cause::kSync] = 11s;
  EXPECT_THAT(FirstRemedy(), HasSubstr("Add a tier on a local disk"));
  blocked_[Cause::kBackingRead] = 12s;
  choices.prefetches = false;
  EXPECT_THAT(FirstRemedy(), HasSubstr("--prefetch on"));
  blocked_[Cause::kWrite] = 13s;
  choices.writes_through = true;
  EXPECT_THAT(FirstRemedy(), HasSubstr("--mode async"));
}

TEST_F(Advising, ALongDrainAndWastedFetchesAreNamed) {
  subject_.run->drain_time = 25s;
  subject_.volume.prefetch = {.fetched_bytes = kGiB, .used_bytes = kMiB, .wasted_bytes = 900 * kMiB};
  EXPECT_THAT(Findings(), ElementsAre("The drain took 25s, 20% of the run.",
                                      "Of 1 GiB fetched ahead, 900 MiB was never read."));
  EXPECT_THAT(FirstRemedy(), HasSubstr("No data landed"));
  subject_.volume.backing_written_bytes = kGiB;
  EXPECT_THAT(FirstRemedy(), HasSubstr("Leave time for it"));
}

TEST_F(Advising, TimesAreThoseOfTheAverageNode) {
  subject_.record.nodes = 4;
  blocked_[Cause::kLock] = 200s;
  EXPECT_THAT(Findings(), ElementsAre("Programs waited for locks for 50s, 50% of the job's time."));
}

TEST_F(Advising, TheSummaryNeverCallsAFailedDrainDone) {
  blocked_[Cause::kRoom] = 90s;
  subject_.record.totals.read_bytes = 4 * kMiB;
  subject_.volume.hit_bytes = 3 * kMiB;
  subject_.volume.miss_bytes = kMiB;
  subject_.run->drain_time = 10s;
  subject_.run->landed = false;
  EXPECT_THAT(Summarize(subject_),
              ElementsAre("the job took 1m 40s and was blocked for 1m 30s (90%); the drain took 10s",
                          "it read 4 MiB (75% from the tiers) and wrote 1 GiB; not all has landed",
                          HasSubstr("Some data has not landed.")));
}

TEST_F(Advising, AJobOfNamesAloneHasFoundTheMount) {
  subject_.record.totals = {.requests = 5};
  EXPECT_THAT(Findings(), ElementsAre("No wait was long enough to matter."));
}

TEST_F(Advising, WaitsForNamesGetTheRuleForTheirTree) {
  blocked_[Cause::kNames] = 50s;
  std::vector<BusyDirectory>& directories = subject_.record.directories;
  directories = {{"", {.looking = 40s}},
                 {"env", {.looking = 30s}},
                 {"env/lib", {.looking = 29s}},
                 {"env/lib/scipy", {.looking = 20s}},
                 {"out", {.looking = 5s}}};
  EXPECT_THAT(FirstRemedy(), HasSubstr(R"(`[[rule]]` with `match = "/env/lib"` and `revalidate = "never"`)"));
  directories[2].trusted = true;
  EXPECT_THAT(FirstRemedy(), HasSubstr("--keep"));
  for (const std::string_view name : {kOddName, std::string_view("l*"), std::string_view("a`b")}) {
    directories[2].path = "env/" + std::string(name);
    EXPECT_THAT(FirstRemedy(), HasSubstr(R"(match = "/env"`)"));
  }
  directories.resize(1);
  EXPECT_THAT(FirstRemedy(), HasSubstr("`--revalidate never`"));
  directories[0].work.looking = 10s;
  EXPECT_EQ(FirstRemedy(), "Use fewer, larger files.");
}

TEST_F(Advising, LinksOutOfTheMountAreMentioned) {
  subject_.record.outward_links = {{"data", "/lustre/sets"}, {"a", "../a"}, {"b", "/b"}};
  EXPECT_THAT(Findings(),
              ElementsAre("The symbolic link data leads out of the mount, to /lustre/sets; likewise a, b."));
}

TEST_F(Advising, TheReadsOfPipelinesAloneGiveNoHitRatio) {
  subject_.volume.hit_bytes = kMiB;
  EXPECT_EQ(Summarize(subject_)[1], "it read 0 B and wrote 1 GiB; all has landed");
}

}  // namespace
}  // namespace tierfs::insight
