// The live view, the metrics, the report and the summary, over many nodes.

#include "test/nodes/nodes_test.h"
#include "test/support/viewers.h"

namespace tierfs::test {
namespace {

using testing::AllOf;
using testing::HasSubstr;

using NodesInsight = NodesTest;

TEST_F(NodesInsight, AnyNodeShowsTheWholeJob) {
  UseRamTiers("8M");
  Mount(land_at_exit_);
  WriteShared("shared", Noise(3 * kMiB));
  const std::string metrics = Tierfs({"status", Node(2), "--prometheus"}).out;
  EXPECT_TRUE(PromtoolAccepts(metrics));
  EXPECT_THAT(metrics, AllOf(HasSubstr("tierfs_written_bytes_total{mountpoint=\"" + Node(2).native() +
                                       "\"} 3145728\n"),
                             HasSubstr("rank=\"1\",tier=\"ram\"} 8388608\n")));
  EXPECT_THAT(Tierfs({"report", Node(1), "-o", "-"}).out,
              AllOf(HasSubstr("on 3 nodes"), HasSubstr("of 24 MiB"),
                    HasSubstr(">shared</td><td>3 MiB</td><td>0 B</td><td>3 MiB<")));

  Process watch({BuiltProgram("tierfs"), "status", Node(1), "--watch"});
  EXPECT_TRUE(Eventually([&] { return watch.out().find("to land   3 MiB") != std::string::npos; }));
  EXPECT_THAT(watch.out(), AllOf(HasSubstr("3 nodes"), HasSubstr("24 MiB")));
  Unmount();
  EXPECT_TRUE(Succeeded(watch.Wait()));
}

TEST_F(NodesInsight, RunReportsOnEveryNodeAndOnTheDrain) {
  const Path page = disk_ / "report.html";
  const std::string script =
      R"(for rank in 0 1 2; do head -c 1M /dev/zero > "$0/node$rank/by$rank"; done; exit 7)";
  const Outcome outcome = Tierfs(LaunchWords("run", land_at_exit_ + Words{"--report", page}) +
                                 Words{"--", "sh", "-c", script, disk_.path()});
  EXPECT_TRUE(Ended(outcome, 7, {"on the average node", "wrote 3 MiB; all has landed"}));
  EXPECT_THAT(ReadFile(page), AllOf(HasSubstr("3 MiB landed"), HasSubstr(">by0<"), HasSubstr(">by2<")));
  ExpectCleanEnd();
  EXPECT_TRUE(Refused(Tierfs(LaunchWords("run", {"--report", disk_ / "missing/r"}) + Words{"--", "true"}),
                      kFailed, {"missing"}));
}

TEST_F(NodesInsight, TheSummaryNamesDroppedScratch) {
  const Words job{"--", "sh", "-c", R"(head -c 1M /dev/zero > "$0/node1/f")", disk_.path()};
  EXPECT_TRUE(
      Ended(Tierfs(LaunchWords("run", {"--mode", "scratch"}) + job), 0, {"1 MiB of scratch was dropped"}));
}

}  // namespace
}  // namespace tierfs::test
