// The live view, the metrics, the report and the summary, of real mounts.

#include <pty.h>

#include <csignal>

#include "base/text.h"
#include "test/mounted/cli_test.h"
#include "test/support/viewers.h"

namespace tierfs::test {
namespace {

using testing::AllOf;
using testing::HasSubstr;
using testing::Not;

class Insight : public CliTest {
 protected:
  // The value of the first sample of a metric that has `label`.
  [[nodiscard]] double Metric(const std::string& name, const std::string& label = "") const {
    const std::string metrics = Tierfs({"status", mount_, "--prometheus"}).out;
    for (const std::string_view line : Split(metrics, '\n')) {
      if (line.starts_with("tierfs_" + name + '{') && line.find(label) != std::string_view::npos)
        return std::stod(std::string(line.substr(line.rfind(' '))));
    }
    throw std::runtime_error("no " + name + " in " + metrics);
  }
  [[nodiscard]] double Blocked(const std::string& cause) const {
    return Metric("blocked_seconds_total", "cause=\"" + cause + '"');
  }
  [[nodiscard]] std::string Report() const { return Tierfs({"report", mount_, "-o", "-"}).out; }

  const Path page_ = disk_ / "report.html";
  const Words reporting_{"--report", page_};
  const std::string odd_name_ = "<img src=x onerror=alert(1)>\"\x1b[2J\n\xff";
  const std::string odd_name_shown_ = "<img src=x onerror=alert(1)>\"\\x1b[2J\\n\\xff";
};

TEST_F(Insight, MetricsCountWhatProgramsDid) {
  WriteFile(store_ / "in", Noise(1'000'000));
  MountTierfs({"--flush", "exit", "--prefetch", "off"});
  WriteFile(mount_ / "out", data_);
  ReadFile(mount_ / "in");
  EXPECT_TRUE(PromtoolAccepts(Tierfs({"status", mount_, "--prometheus"}).out));
  EXPECT_EQ(Metric("written_bytes_total"), data_.size());
  EXPECT_EQ(Metric("read_bytes_total"), 1'000'000);
  EXPECT_EQ(Metric("dirty_bytes"), data_.size());
  EXPECT_EQ(Metric("tier_capacity_bytes", "tier=\"ram\""), 8 << 20);
  EXPECT_GT(Metric("backing_requests_total"), 0);
  EXPECT_GT(Blocked("backing_read"), 0);
  EXPECT_EQ(Blocked("room"), 0);
  EXPECT_EQ(Blocked("fsync"), 0);
  EXPECT_TRUE(Refused(Tierfs({"status", mount_, "--prometheus", "--json"}), kWrongUsage, {"--prometheus"}));
  UnmountTierfs();
}

TEST_F(Insight, AWriterIsBlockedForAsLongAsItHasNoRoom) {
  SlowDir& slow = UseSlowBacking();
  MountTierfs({"--timeout", "1h"}, {.ram = "4M", .disk = ""});
  create_directory(mount_ / "d");
  ASSERT_TRUE(Succeeded(Tierfs({"flush", mount_})));
  slow.RefuseWrites(ENOSPC, "d/*");
  Process writer({"dd", "if=/dev/zero", "of=" + (mount_ / "d/f").native(), "bs=1M", "count=16"});
  EXPECT_TRUE(Eventually([&] { return Blocked("room") > 0.5; }));
  EXPECT_TRUE(writer.Running());
  slow.Heal();
  EXPECT_TRUE(Succeeded(writer.Wait()));
  ASSERT_TRUE(Succeeded(Tierfs({"flush", mount_})));
  const double blocked = Blocked("room");
  EXPECT_LT(blocked, Metric("uptime_seconds"));
  EXPECT_THAT(Report(), AllOf(HasSubstr("waits for room"), HasSubstr("full for")));
  EXPECT_EQ(Blocked("room"), blocked);
  UnmountTierfs();
}

TEST_F(Insight, TheReportRanksFilesAndShowsWhereTheyWereUsed) {
  MountTierfs();
  for (int index = 0; index < 1500; ++index) WriteFile(mount_ / std::to_string(index), "small");
  WriteFile(mount_ / "temporary", data_);
  rename(mount_ / "temporary", mount_ / odd_name_);
  WriteAt(OpenPath(mount_ / "tail", O_WRONLY | O_CREAT), 3 << 20, std::string(1 << 20, 'x'));
  ASSERT_TRUE(Succeeded(Tierfs({"report", mount_, "-o", page_})));
  const std::string page = ReadFile(page_);
  EXPECT_TRUE(IsPlainText(page));
  EXPECT_LT(page.size(), 100'000);
  EXPECT_EQ(AskBrowser(page, R"((() => {
      const rows = all('#files tr').slice(1), span = it => [it.x.baseVal.value, it.width.baseVal.value];
      return [all('img').length, rows.length, ...rows.slice(0, 2).map(row => row.cells[0].textContent),
              span(rows[1].querySelector('rect.written')), span(rows[1].querySelector('rect[class^=tier]'))];
    })())"),
            "0,12," + odd_name_shown_ + ",tail,48,16,48,16");
  UnmountTierfs();
}

TEST_F(Insight, TheReportSumsFilesByDirectory) {
  MountTierfs();
  for (const std::string directory : {"deep/down/a", "deep/down/b"}) {
    create_directories(mount_ / directory);
    for (int index = 0; index < 100; ++index)
      WriteFile(mount_ / directory / std::to_string(index), std::string(1024, 'x'));
  }
  const std::string rows =
      "all('#directories tr').slice(1).map(row => row.cells[0].textContent + ' ' + row.cells[3].textContent)";
  EXPECT_EQ(AskBrowser(Report(), rows),
            "The whole mount 200 KiB,deep/down/ 200 KiB,deep/down/a/ 100 KiB,deep/down/b/ 100 KiB");
  UnmountTierfs();
}

TEST_F(Insight, WaitsForNamesEndInTheRuleToAdd) {
  UseSlowBacking({.latency_ms = 50});
  create_directories(store_ / "env/a/b/c/d/e/f/g/h");
  const Outcome outcome = Tierfs(RunWords("stat env/a/b/c/d/e/f/g/h"));
  EXPECT_TRUE(Ended(outcome, 0, {R"(`[[rule]]` with `match = "/env)", R"(`revalidate = "never"`)"}));
  WriteFile(disk_ / "rules.toml", "[[rule]]\nmatch = '/env'\nrevalidate = 'never'\n");
  const Outcome trusting = Tierfs(RunWords("stat env/a/b/c/d/e/f/g/h", {"--config", disk_ / "rules.toml"}));
  EXPECT_TRUE(Succeeded(trusting));
  EXPECT_THAT(trusting.err, Not(HasSubstr("revalidate")));
}

TEST_F(Insight, WhatTheKernelsCacheServesIsNoMiss) {
  MountTierfs();
  WriteFile(mount_ / "in", Noise(100'000));
  ReadFile(mount_ / "in");
  EXPECT_THAT(Report(), Not(HasSubstr("cache served")));
  for (int epoch = 0; epoch < 9; ++epoch) ReadFile(mount_ / "in");
  EXPECT_THAT(Report(), HasSubstr("the kernel's cache served 9 opens"));
  UnmountTierfs();
}

TEST_F(Insight, OnlyALinkThatLeadsOutIsMentioned) {
  create_directories(store_ / "d");
  create_symlink("../d", store_ / "d/relative");
  create_symlink(mount_ / "d", store_ / "d/absolute");
  create_symlink("../..", store_ / "d" / odd_name_);
  MountTierfs();
  EXPECT_TRUE(exists(mount_ / "d/relative") && exists(mount_ / "d/absolute"));
  EXPECT_THAT(Report(), Not(HasSubstr("leads out")));
  UnmountTierfs();
  const Outcome outcome = Tierfs(RunWords("ls d/*img*/ > /dev/null", reporting_));
  EXPECT_TRUE(IsPlainText(outcome.err));
  EXPECT_THAT(ReadFile(page_),
              AllOf(HasSubstr("leads out of the mount, to ../..."), Not(HasSubstr("nothing to change"))));
}

TEST_F(Insight, AFileKeepsItsNameAfterItsRemoval) {
  MountTierfs();
  WriteFile(mount_ / "checkpoint", data_);
  EXPECT_THAT(Report(), HasSubstr(">checkpoint</td>"));
  remove(mount_ / "checkpoint");
  EXPECT_THAT(Report(), HasSubstr("checkpoint <small>removed"));
  EXPECT_TRUE(Refused(Tierfs({"report", mount_}), kWrongUsage, {"-o FILE"}));
  EXPECT_TRUE(Refused(Tierfs({"report", mount_, "-o", "/dev/full"}), kFailed, {"/dev/full", "No space"}));
  EXPECT_TRUE(Refused(Tierfs({"report", store_, "-o", page_}), kFailed, {store_}));
  UnmountTierfs();
}

TEST_F(Insight, TheLiveViewNamesProblemsAsTextAndEndsWithTheMount) {
  SlowDir& slow = UseSlowBacking();
  MountTierfs({"--flush", "close"});
  const auto watch = Start({"status", mount_, "--watch"});
  slow.RefuseWrites(EDQUOT);
  WriteFile(mount_ / odd_name_, data_);
  EXPECT_TRUE(
      Eventually([&] { return watch->out().find("refused: " + odd_name_shown_) != std::string::npos; }));
  // Its directory counts too, until that has landed.
  EXPECT_TRUE(Eventually(
      [&] { return watch->out().find("2.9 MiB in 1 file, held up by problems") != std::string::npos; }));
  EXPECT_THAT(Report(), HasSubstr("refused: &#60;img"));
  slow.Heal();
  UnmountTierfs();
  const Outcome outcome = watch->Wait();
  EXPECT_TRUE(Succeeded(outcome));
  EXPECT_TRUE(IsPlainText(outcome.out));
}

TEST_F(Insight, TheLiveViewRedrawsATerminalWithinItsHeight) {
  MountTierfs();
  int ours = -1;
  int theirs = -1;
  const winsize size{.ws_row = 5, .ws_col = 80};
  ASSERT_EQ(openpty(&ours, &theirs, nullptr, nullptr, &size), 0);
  const Fd terminal(ours);
  const auto watch =
      Start({"status", mount_, "--watch"}, {.environment = {"TERM=xterm"}, .output = Fd(theirs).get()});
  std::string frame;
  for (char byte = 0; !frame.ends_with("\x1b[J") && read(terminal.get(), &byte, 1) == 1;) frame += byte;
  EXPECT_THAT(frame, AllOf(testing::StartsWith("\x1b[H"), HasSubstr("ram       [...")));
  EXPECT_EQ(std::ranges::count(frame, '\n'), 4);
  UnmountTierfs();
}

TEST_F(Insight, RunEndsWithThreeLinesUnlessQuiet) {
  const Outcome outcome = Tierfs(RunWords("head -c 3M /dev/zero > f; exit 7"));
  EXPECT_TRUE(Ended(outcome, 7, {"tierfs: the job took", "wrote 3 MiB; all has landed\n"}));
  EXPECT_EQ(std::ranges::count(outcome.err, '\n'), 3);
  EXPECT_EQ(outcome.out, "");
  EXPECT_EQ(Tierfs(RunWords("true", {"--quiet"})).err, "");
  EXPECT_EQ(Tierfs(RunWords("true"), {.environment = {"TIERFS_QUIET=1"}}).err, "");
}

TEST_F(Insight, TheReportOfARunCoversItsDrainAndItsScratch) {
  WriteFile(disk_ / "rules.toml", "[[rule]]\nmatch = 'work'\nmode = 'scratch'\n");
  const Words options = reporting_ + Words{"--flush", "exit", "--config", disk_ / "rules.toml"};
  EXPECT_TRUE(Ended(Tierfs(RunWords("head -c 3M /dev/zero > f; echo > work; exit 7", options)), 7));
  const std::string page = ReadFile(page_);
  EXPECT_THAT(page, AllOf(HasSubstr("status 7"), HasSubstr("3 MiB landed"),
                          HasSubstr("1 B of scratch was dropped"), HasSubstr("work <small>removed")));
  EXPECT_EQ(AskBrowser(page, "all('.curve.written').map(it => it.getBBox().height > 0)"), "true,true");
  ExpectCleanEnd();
}

TEST_F(Insight, TheReportMayGoInADirectoryThatIsMountedOver) {
  const Words run = Words{"run", ".", ".", "--report", "report.html"} + FolderOptions() +
                    Words{"--", "sh", "-c", "ls; echo > f"};
  const Outcome outcome = Tierfs(run, {.working_dir = store_});
  EXPECT_TRUE(Succeeded(outcome));
  EXPECT_EQ(outcome.out, "");
  EXPECT_THAT(ReadFile(store_ / "report.html"), HasSubstr("</html>"));
}

TEST_F(Insight, AReportThatCannotBeWrittenIsRefusedBeforeTheJob) {
  const auto run_with = [&](const Path& report) {
    return Tierfs(RunWords(Mark("ran"), {"--report", report}));
  };
  EXPECT_TRUE(Refused(run_with(disk_ / "missing/r.html"), kFailed, {"missing", "No such file"}));
  EXPECT_TRUE(Refused(run_with(disk_ / std::string(300, 'r')), kFailed, {"too long"}));
  EXPECT_TRUE(Refused(run_with(store_), kWrongUsage, {"is a folder"}));
  EXPECT_TRUE(Refused(run_with(mount_ / "r.html"), kWrongUsage, {"inside the mount"}));
  EXPECT_TRUE(Refused(run_with(state_ / "r.html"), kWrongUsage, {"the state"}));
  EXPECT_FALSE(exists(disk_ / "ran"));
  ExpectCleanEnd();
}

TEST_F(Insight, AFailedReportHidesNoStatus) {
  const Words to_full{"--report", "/dev/full", "--timeout", "100ms"};
  EXPECT_TRUE(Ended(Tierfs(RunWords("true", to_full)), 0, {"no report", "/dev/full"}));
  EXPECT_TRUE(Ended(Tierfs(RunWords("exit 7", to_full)), 7, {"no report"}));
  SlowDir& slow = UseSlowBacking();
  slow.RefuseWrites(ENOSPC);
  EXPECT_TRUE(
      Ended(Tierfs(RunWords("echo > f", to_full)), kNotLanded, {"no report", "tierfs recover --state"}));
  slow.Heal();
  EXPECT_TRUE(Succeeded(Tierfs(RecoverWords())));
}

TEST_F(Insight, AReportThatGetsNoAnswerHoldsNothingUp) {
  ASSERT_EQ(mkfifo(page_.c_str(), 0600), 0);
  EXPECT_TRUE(
      Ended(Tierfs(RunWords("exit 7", reporting_ + Words{"--timeout", "1s"})), 7, {"no answer for 1s"}));
}

TEST_F(Insight, ADrainThatGivesUpIsInTheReport) {
  SlowDir& slow = UseSlowBacking();
  slow.RefuseWrites(ENOSPC);
  EXPECT_TRUE(Ended(Tierfs(RunWords("echo > f", reporting_ + Words{"--timeout", "100ms"})), kNotLanded,
                    {"not all has landed"}));
  EXPECT_THAT(ReadFile(page_), AllOf(HasSubstr("Some data has not landed"), HasSubstr("refused: f"),
                                     Not(HasSubstr("all has landed"))));
  slow.Heal();
  EXPECT_TRUE(Succeeded(Tierfs(RecoverWords())));
}

TEST_F(Insight, ADeadDaemonLeavesNoFiguresAndTheOldReport) {
  WriteFile(page_, "old");
  const auto run = Start(RunWords(Mark("up") + AwaitMark("go"), reporting_));
  ASSERT_TRUE(Reached("up"));
  KillDaemonOf(mount_);
  WriteFile(disk_ / "go", "");
  const Outcome outcome = run->Wait();
  EXPECT_TRUE(Ended(outcome, kNotLanded, {"has died", "no report"}));
  EXPECT_THAT(outcome.err, Not(HasSubstr("the job took")));
  EXPECT_EQ(ReadFile(page_), "old");
}

TEST_F(Insight, TheSummaryNamesDroppedScratch) {
  EXPECT_TRUE(Ended(Tierfs(RunWords("head -c 3M /dev/zero > f", {"--mode", "scratch"})), 0,
                    {"wrote 3 MiB; 3 MiB of scratch was dropped"}));
  EXPECT_TRUE(Ended(Tierfs(RunWords("touch f", {"--mode", "scratch"})), 0, {"all but scratch has landed"}));
}

}  // namespace
}  // namespace tierfs::test
