// The live view, the metrics and the page.

#include "cli/report/views.h"

#include <fmt/format.h>
#include <gmock/gmock.h>

#include "cli/report/words.h"
#include "test/cli/subjects.h"
#include "test/support/viewers.h"

namespace tierfs::insight {
namespace {

using namespace std::chrono_literals;
using test::AskBrowser;
using test::IsPlainText;
using test::PromtoolAccepts;
using testing::HasSubstr;
using testing::Not;

std::string FrameOf(const Subject& before, const Subject& now) {
  return fmt::format("{}\n", fmt::join(LiveView(before, now), "\n"));
}

TEST(Words, PercentRoundsToNeitherEnd) {
  EXPECT_EQ(Percent(0), "0%");
  EXPECT_EQ(Percent(0.001), "under 1%");
  EXPECT_EQ(Percent(0.404), "40%");
  EXPECT_EQ(Percent(0.999), "99%");
  EXPECT_EQ(Percent(1), "100%");
}

TEST(Words, TimeToDrainIsGivenOnlyWhenItCanBeKnown) {
  Subject subject = QuietRun();
  EXPECT_EQ(DescribeBacklog(subject), "nothing");
  subject.volume.dirty_bytes = 30 * kMiB;
  subject.volume.pending_files = 2;
  EXPECT_EQ(DescribeBacklog(subject), "30 MiB in 2 files, at a speed not seen yet");
  subject.record.landing_bytes_per_second = 10 * kMiB;
  EXPECT_EQ(DescribeBacklog(subject), "30 MiB in 2 files, about 3s to drain at 10 MiB/s");
  subject.volume.problems = {{.kind = fs::Problem::Kind::kRefused}};
  EXPECT_EQ(DescribeBacklog(subject), "30 MiB in 2 files, held up by problems");
  EXPECT_THAT(Metrics(subject), Not(HasSubstr("tierfs_drain_seconds")));
}

TEST(LiveView, ShowsWhatChangedSinceTheLastFrame) {
  Subject before = QuietRun();
  before.volume.hit_bytes = 4 * kMiB;
  Subject now = before;
  now.record.age += 2s;
  now.record.totals.written_bytes += kGiB;
  now.record.totals.read_bytes = 4 * kMiB;
  now.record.totals.blocked[meter::Cause::kRoom] = 500ms;
  now.record.landing_bytes_per_second = 128 * kMiB;
  now.volume.hit_bytes += kMiB;
  now.volume.miss_bytes = now.volume.backing_read_bytes = 3 * kMiB;
  now.volume.dirty_bytes = now.volume.tiers[0].dirty_bytes = kGiB;
  now.volume.tiers[0].used_bytes = 2 * kGiB;
  now.volume.pending_files = 1;
  now.volume.backing_requests = 50;
  EXPECT_EQ(FrameOf(before, now), R"(/tmp/fast over /lustre/me, up 1m 42s

tier       # dirty  = clean           dirty       used   capacity
ram       [#####=====..........]      1 GiB      2 GiB      4 GiB

                   now      in all
read           2 MiB/s       4 MiB  by programs
written      512 MiB/s       2 GiB  by programs
fetched      1.5 MiB/s       3 MiB  from the backing directory
landed           0 B/s         0 B  in the backing directory
requests          25/s          50  to it, besides reads and writes
hit ratio          25%         62%
blocked            25%       500ms  now mostly waits for room

to land   1 GiB in 1 file, about 8s to drain at 128 MiB/s
)");
}

TEST(LiveView, NamesStayText) {
  const std::vector<std::string> lines = LiveView({}, OddRun());
  EXPECT_EQ(lines.back(), kOddNameShown);
  EXPECT_THAT(lines, testing::Each(Not(HasSubstr("\n"))));
  EXPECT_TRUE(IsPlainText(FrameOf({}, OddRun())));
}

TEST(Metrics, NamesStayText) {
  const std::string metrics = Metrics(OddRun());
  EXPECT_TRUE(PromtoolAccepts(metrics));
  EXPECT_TRUE(IsPlainText(metrics));
  EXPECT_THAT(metrics, HasSubstr(R"(tier="<img src=x onerror=alert(1)>\"'&amp;\\\\x1b[2J\\n)"));
  EXPECT_FALSE(PromtoolAccepts(metrics + "tierfs_bad{name=\"\\x\"} 1\n"));
}

TEST(Page, NamesStayTextInABrowser) {
  const std::string page = Page(OddRun(), 0);
  EXPECT_TRUE(IsPlainText(page));
  EXPECT_EQ(AskBrowser(page, R"([all('img, script, [src], [href], [onerror]').length,
      ...['#files td.name', '#problems li', 'header code'].map(it => all(it)[0].textContent)].join('|'))"),
            fmt::format("0|{0}|{0}|{0}", kOddNameShown));
}

TEST(Page, DrawsToScaleAndFitsANarrowWindow) {
  Subject subject = OddRun();
  subject.record.files[0].path = std::string(3000, 'x');
  // The RAM tier is a quarter full all the time, and the grid spans its capacity.
  EXPECT_EQ(AskBrowser(Page(subject, 0), R"((() => {
      const curve = all('.curve.used')[0], box = curve.getBBox();
      const grid = [...curve.parentNode.querySelectorAll('.grid')].map(it => it.getBBox()).filter(it => it.width);
      return [(box.height / (grid[0].y - grid.at(-1).y)).toFixed(2), (box.width / grid[0].width).toFixed(2),
              page.documentElement.scrollWidth <= page.documentElement.clientWidth];
    })())",
                       600),
            "0.25,1.00,true");
}

TEST(Page, StaysSmallWhateverTheRun) {
  Subject subject = QuietRun();
  const std::string name(60'000, '<');
  subject.problems.assign(5000, name);
  subject.run->command.assign(100, name);
  History& history = subject.record.history;
  for (uint64_t hour = 1; hour <= 1000; ++hour) {
    const uint64_t noise = hour * 2654435761U % kGiB;
    history.Extend(std::chrono::hours(hour),
                   {noise, noise, noise, noise, noise, noise, noise, {{noise, noise}}});
  }
  HotFile file{.path = name, .size = 64 * kMiB};
  for (uint64_t cell = 0; cell < meter::FileUse::kCells; ++cell) {
    for (const bool writes : {false, true}) file.use.Add(writes, cell * kMiB, cell % 2 == 0 ? kMiB : 1);
    file.tiers.push_back(1 + (cell % 2));
  }
  subject.record.directories.assign(Record::kMostDirectories, {.path = name});
  subject.record.outward_links.assign(Record::kMostLinks, {name, name});
  subject.record.files.assign(Record::kMostFiles, file);
  EXPECT_LT(Page(subject, 0).size(), 300'000);
}

TEST(Page, ChartsOperationsOnARoundScale) {
  Subject subject = QuietRun();
  subject.record.history.Extend(200s, {.requests = 7300, .backing_requests = 3, .tiers = {{}}});
  EXPECT_THAT(Page(subject, 0), testing::AllOf(HasSubstr(">8000/s<"), HasSubstr(">4/s<")));
}

TEST(Page, MarksTimeInRoundSecondsMinutesOrHours) {
  for (const auto& [length, second_mark] : std::vector<std::pair<Duration, std::string>>{{600ms, ">100ms<"},
                                                                                         {25s, ">5s<"},
                                                                                         {170s, ">30s<"},
                                                                                         {1h, ">10m 00s<"},
                                                                                         {3h, ">30m 00s<"},
                                                                                         {30h, ">5h 00m<"}}) {
    Subject subject{.record = {.nodes = 1}};
    subject.record.history.Extend(length, {});
    EXPECT_THAT(Page(subject, 0), HasSubstr("middle'" + second_mark));
  }
}

TEST(Page, TheKernelsCacheCountsInTheHitRatio) {
  Subject subject = QuietRun();
  subject.volume.hit_bytes = 6 * kMiB;
  subject.volume.miss_bytes = 94 * kMiB;
  subject.record.totals.read_bytes = 100 * kMiB;
  EXPECT_THAT(Page(subject, 0), HasSubstr("<b>6%</b>"));
  subject.record.totals.cached_bytes = 900 * kMiB;
  EXPECT_THAT(Page(subject, 0), HasSubstr("<b><small>up to</small> 91%</b>"));
  EXPECT_THAT(FrameOf({}, subject), HasSubstr("up to 91%"));
}

TEST(Page, AMountThatDidNothingHasOneToo) {
  const std::string page = Page({.record = {.nodes = 1}}, 0);
  EXPECT_THAT(page, HasSubstr("No file was read or written."));
  EXPECT_THAT(page, Not(testing::ContainsRegex("[^a-z](nan|inf)[^a-z]")));
}

}  // namespace
}  // namespace tierfs::insight
