#include <gmock/gmock.h>

#include "cli/config/config_file.h"
#include "cli/output/json_output.h"
#include "cli/output/progress.h"
#include "cli/output/text_output.h"

namespace tierfs::cli {
namespace {

using namespace std::chrono_literals;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::Not;
using Kind = fs::Problem::Kind;

DrainReport ReportWith(std::vector<fs::Problem> problems) {
  const size_t count = problems.size();
  return {.volume = {.dirty_bytes = 8 * kMiB,
                     .pending_files = 2,
                     .problems = std::move(problems),
                     .problem_count = count}};
}

TEST(Output, ARefusalNamesFileCauseHeldRemovalsAndCommand) {
  DrainReport report = ReportWith({{Kind::kRefused, "out/a.h5", "Disk quota exceeded"}});
  report.volume.held_removals = 3;
  report.volume.held_bytes = kGiB;
  EXPECT_THAT(
      DescribeDrain(report, "CMD"),
      ElementsAre(
          "refused: out/a.h5: Disk quota exceeded",
          "3 removals are held until newer files land, and would free 1 GiB; to remove first: CMD "
          "--removals-first",
          "not landed: 8 MiB in 2 files; the data is kept; once the cause is mended, finish with: CMD"));
}

TEST(Output, EveryLostFileIsNamedButNotEveryRefusal) {
  std::vector<fs::Problem> problems(50, {Kind::kLost, "l", "gone"});
  EXPECT_THAT(DescribeDrain(ReportWith(problems), "CMD").at(50), HasSubstr("CMD --discard-lost"));
  problems.resize(100, {Kind::kRefused, "r", "full"});
  EXPECT_EQ(DescribeDrain(ReportWith(problems), "CMD").at(70), "and 30 more");
}

TEST(Output, ASuccessShowsOnlyNotices) {
  DrainReport report = ReportWith({{Kind::kNotice, "a", "kept both"}});
  report.landed = true;
  EXPECT_THAT(DescribeDrain(report, "CMD"), ElementsAre("notice: a: kept both"));
}

TEST(Output, NamesStayText) {
  const std::string name = "\x1b[2J\n\xff";
  const DaemonStatus status{.backing = name,
                            .mountpoint = name,
                            .state = name,
                            .volume = {.tiers = {{.dir = name}}, .problems = {{Kind::kLost, name, name}}}};
  EXPECT_THAT(StatusText(status), Not(HasSubstr("\x1b")));
  EXPECT_THAT(StatusJson(status),
              HasSubstr(R"({"kind":"lost","path":"\u001b[2J\n\\xff","path_hex":"1b5b324a0aff",)"));
  const std::vector<std::string> tiers = {"ram", "ssd"};
  const fs::FileLocation file{.path = "é\n", .size = 4096, .dirty_bytes = 5, .tier_bytes = {0, 1024}};
  EXPECT_EQ(LocationText(file, tiers), "é\\n: 4 KiB; ssd 1 KiB, 5 B to land\n");
  EXPECT_EQ(LocationJson(file, tiers),
            R"({"path":"\u00e9\n","size":4096,"dirty_bytes":5,"tiers":{"ram":0,"ssd":1024},)"
            R"("mode":"async","policy":"","pin":null,"rules":[]})");
}

TEST(Output, WhereTellsOnlyAFilePolicyThatIsNotTheDefault) {
  const std::vector<std::string> tiers = {"ram"};
  fs::FileLocation file{.path = "f", .size = 5, .tier_bytes = {5}, .policy = "bandwidth"};
  EXPECT_EQ(LocationText(file, tiers), "f: 5 B; ram 5 B\n");
  file = {"f", 5, 5, {5}, placement::Mode::kScratch, "hot", "ram", {"*", "/f"}};
  EXPECT_EQ(LocationText(file, tiers),
            "f: 5 B; ram 5 B; mode scratch, policy hot, pinned to ram, rule \"*\", rule \"/f\"\n");
  EXPECT_THAT(LocationJson(file, tiers),
              HasSubstr(R"("mode":"scratch","policy":"hot","pin":"ram","rules":["*","/f"]})"));
}

TEST(Output, StatusShowsDevicesAndTraffic) {
  DaemonStatus status;
  EXPECT_THAT(StatusJson(status), HasSubstr(R"("hit_ratio":null)"));
  status.volume = {.tiers = {{.name = "bb", .pinned_bytes = 7, .devices = {{"/a", kGiB, 9}, {"/b"}}}},
                   .scratch_bytes = 8,
                   .hit_bytes = 3,
                   .miss_bytes = 1,
                   .promoted_bytes = 5,
                   .demoted_bytes = 6,
                   .prefetch = {10, 11, 12, 13}};
  for (const char* part :
       {"scratch  8 B\n", "75.0% of 4 B read", "5 B promoted, 6 B demoted", " 7 B ", "2 devices\n",
        "10 B fetched, 11 B used, 12 B wasted; 13 events dropped", "1 GiB        9 B", " /b\n"}) {
    EXPECT_THAT(StatusText(status), HasSubstr(part));
  }
  for (const char* part : {R"("scratch_bytes":8)", R"("pinned_bytes":7)",
                           R"("hit_ratio":0.75,"promoted_bytes":5,"demoted_bytes":6)",
                           R"({"fetched_bytes":10,"used_bytes":11,"wasted_bytes":12,"dropped_events":13})",
                           R"({"dir":"/a","capacity_bytes":1073741824,"used_bytes":9,)"}) {
    EXPECT_THAT(StatusJson(status), HasSubstr(part));
  }
}

TEST(Output, AHeatmapNeedsNoColour) {
  const fs::FileHeat file{
      "f",
      (4 * kMiB) + 1,
      {{0, kMiB, 0.01, 1, "ram"}, {2 * kMiB, kMiB, 9, 10, "raid", 0}, {4 * kMiB, 1, 4.5, 5}}};
  EXPECT_EQ(HeatmapText(file),
            "f: 4 MiB; a cell is 1 MiB\n\n"
            "      0 B heat 1.9.5\n"
            "          tier r.A..\n\n"
            "heat: 1 to 9, . none; the hottest is at 2 MiB, with score 9 from 10 references\n"
            "tier: r ram, A raid, . none\n");
  EXPECT_THAT(
      HeatmapJson(file),
      testing::EndsWith(R"("tier":"raid","references":10,"predecessor":0},{"offset":4194304,"length":1,)"
                        R"("score":4.5,"tier":null,"references":5,"predecessor":null}]})"));
  EXPECT_EQ(HeatmapText({"\n"}), "\\n: 0 B; no heat, and in no tier\n");
  EXPECT_EQ(HeatmapJson({"f"}), R"({"path":"f","size":0,"segments":[]})");
}

TEST(Output, AHeatmapOfAHugeFileFitsAScreen) {
  const uint64_t size = uint64_t{1} << 62U;
  const std::string text = HeatmapText({"f", size, {{size - kMiB, kMiB, 1, 1, "ram"}}});
  EXPECT_EQ(std::ranges::count(text, '\n'), (2 * 16) + 5);
  EXPECT_THAT(text, HasSubstr("heat " + std::string(63, '.') + "9\n"));
}

TEST(Output, ARankingIsCutOnlyForPeople) {
  const Ranking ranking{"d", {"ram"}, std::vector<RankedFile>(42, {"d/f", 5, 1.5, {5}})};
  EXPECT_THAT(RankingText(ranking),
              testing::EndsWith(" 1.50        5 B  d/f (ram 5 B)\nand 2 more; --json lists them all\n"));
  EXPECT_EQ(std::ranges::count(RankingJson(ranking), '{'), 1 + (2 * 42));
}

TEST(Output, AProposalReadsBackAsItWasMeasured) {
  const Path odd = "/a \"b\" \\ 'é' = true # \n\x7f";
  const auto disk = [](double bytes_per_second) {
    return tiers::Profile{
        .read = {1e-3, bytes_per_second}, .write = {2e-3, kMiB}, .device = 1, .free_bytes = 8 * kGiB};
  };
  const tiers::Profile memory{
      .read = {1e-9, 1}, .write = {1e3, 1}, .in_memory = true, .free_bytes = 2 * kMiB};
  const Proposal proposal{*ProposeTiers({{"/slow", disk(kMiB)}, {odd, disk(kGiB)}, {"/shm", memory}}),
                          MeasuredFolder{"/backing", disk(2 * kMiB)}};
  const Result<Config> config = ParseConfig(ProposalToml(proposal), kMountOptions);
  ASSERT_TRUE(config) << config.error().Message();
  ASSERT_EQ(config->tiers.size(), 3);
  EXPECT_EQ(config->tiers[0].name + config->tiers[1].name + config->tiers[2].name, "ramdiskdisk2");
  const fs::DeviceOptions& device = config->tiers[1].devices.at(0);
  EXPECT_EQ(device.dir, odd);
  EXPECT_EQ(device.capacity_bytes, kGiB) << "half of a quarter";
  EXPECT_EQ(device.read.bytes_per_second, kGiB);
  EXPECT_DOUBLE_EQ(device.write.latency_seconds, 2e-3);
  EXPECT_EQ(config->placement.backing_speed.bytes_per_second, 2 * kMiB);
  EXPECT_EQ(ProposeTiers({{"/full", {.read = {1, 1}, .write = {1, 1}}}}).code(), ENOSPC);
}

TEST(Output, ProgressHasBytesRateAndTimeLeft) {
  EXPECT_EQ(DescribeProgress({.bytes_left = kGiB, .files_left = 1}, 3s), "landing: 1 GiB in 1 file left");
  EXPECT_EQ(DescribeProgress({.bytes_left = kGiB, .files_left = 4, .bytes_landed = 16 * kMiB}, 2s),
            "landing: 1 GiB in 4 files left, 8 MiB/s, 2m 08s to go");
}

}  // namespace
}  // namespace tierfs::cli
