// Pipelines on real mounts.

#include <gmock/gmock.h>

#include <thread>

#include "base/bytes.h"
#include "test/mounted/pipeline_fixture.h"
#include "test/support/noise.h"

namespace tierfs::test {
namespace {

TEST_F(Pipelines, OnlyTheResultOfAScratchFileLands) {
  const std::string rule = Rule("*.csv", "'sort', { command = ['cut', '-d,', '-f1'] }");
  EXPECT_TRUE(Succeeded(RunJob(rule, R"(printf 'b,1\na,2\n' > './-n $(touch x).csv'; : > empty.csv)")));
  EXPECT_EQ(Landed(), (Lines{"-n $(touch x).csv.out=a\nb\n", "empty.csv.out="}));
}

TEST_F(Pipelines, OtherInputsLandBesideTheirResultsUnderEveryMode) {
  for (const std::string mode : {"async", "sync", "bypass"}) {
    EXPECT_TRUE(Succeeded(RunJob("[[rule]]\nmatch = '*.dat'\npipeline = ['checksum']\n",
                                 "umask 027; seq 5000 > " + mode + ".dat", {"--mode", mode})));
    EXPECT_TRUE(Succeeded(RunShell("sha256sum -c " + mode + ".dat.sha256", store_)));
    EXPECT_EQ(Stat(store_ / (mode + ".dat.sha256")).st_mode & ALLPERMS, 0640);
  }
}

TEST_F(Pipelines, AResultLandsEvenWhereAllElseIsScratch) {
  const std::string rule = Rule("*.in", "'sort'", "output = 'results/{dir}/{stem}'");
  EXPECT_TRUE(
      Succeeded(RunJob(rule, "mkdir -p a/b; echo x > a/b/f.in; echo y > other", {"--mode", "scratch"})));
  EXPECT_EQ(Landed(), (Lines{"results/a/b/f=x\n"}));
}

TEST_F(Pipelines, RunsWithoutADrainAndOnlyAfterTheLastWriter) {
  MountTierfs(Configured(Rule("*.in", "'sort'")));
  Fd first = OpenPath(mount_ / "f.in", O_CREAT | O_WRONLY);
  WriteFile(mount_ / "f.in", "b\n");
  EXPECT_TRUE(Succeeded(Tierfs({"flush", mount_})));
  EXPECT_EQ(ListNames(mount_), Lines{"f.in"});
  WriteAt(first, 2, "a\n");
  first = Fd();
  EXPECT_TRUE(Eventually([&] { return exists(store_ / "f.in.out"); }));
  EXPECT_EQ(Landed(), (Lines{"f.in.out=a\nb\n"}));
  UnmountTierfs();
}

TEST_F(Pipelines, EachRewriteShowsInTheMountAtOnce) {
  MountTierfs(Configured(Rule("*.in", "'sort'")));
  for (const std::string contents : {"first\n", "the second\n", "3\n"}) {
    WriteFile(mount_ / "f.in", contents);
    ASSERT_TRUE(Succeeded(Tierfs({"flush", mount_})));
    EXPECT_EQ(ReadFile(mount_ / "f.in.out"), contents);
    EXPECT_EQ(Landed(), Lines{"f.in.out=" + contents});
  }
  ASSERT_EQ(truncate((mount_ / "f.in").c_str(), 0), 0);
  UnmountTierfs();
  EXPECT_EQ(Landed(), Lines{"f.in.out="});
}

TEST_F(Pipelines, ARewriteCallsARunOff) {
  MountTierfs(Configured(Rule("*.in", "GATE")));
  WriteFile(mount_ / "f.in", "old");
  ASSERT_TRUE(Started());
  EXPECT_EQ(Report()["pending_pipelines"], 1);
  WriteFile(mount_ / "f.in", "new");
  ASSERT_TRUE(Started(2));
  EXPECT_EQ(ListNames(mount_), Lines{"f.in"});
  Open();
  UnmountTierfs();
  EXPECT_EQ(Landed(), Lines{"f.in.out=new"});
}

TEST_F(Pipelines, FilesAndDirectoriesRenamedIntoAMatchRun) {
  const std::string rules = "[[rule]]\nmatch = 'done/**'\npipeline = ['sort']\n";
  EXPECT_TRUE(Succeeded(RunJob(rules,
                               "mkdir -p new/d; echo 1 > new/d/a; mv new done; echo 2 > b; mv b done/b; "
                               "echo 3 > c; ln c done/c; rm c")));
  EXPECT_EQ(Landed(), (Lines{"done/b.sorted=2\n", "done/b=2\n", "done/c.sorted=3\n", "done/c=3\n",
                             "done/d/a.sorted=1\n", "done/d/a=1\n"}));
}

TEST_F(Pipelines, AClosedInputGivesItsResultWhateverBecomesOfIt) {
  MountTierfs(Configured(Rule("*.in", "GATE", "output = '{path}.out'\nlifetime = '1ms'")));
  InMount(R"(mkdir d gone
      for name in removed renamed expired replaced d/moved gone/f; do printf $name > $name.in; done
      rm removed.in; mv renamed.in kept; mv d e; rm -r gone
      printf newer > tmp; mv tmp replaced.in
      exec 3> never.in; rm never.in; printf x >&3)");
  Open();
  ASSERT_TRUE(Succeeded(Tierfs({"flush", mount_})));
  EXPECT_TRUE(Eventually([&] { return !exists(mount_ / "expired.in"); }));
  UnmountTierfs();
  EXPECT_EQ(Landed(), (Lines{"e/moved.in.out=d/moved", "expired.in.out=expired", "kept=renamed",
                             "removed.in.out=removed", "renamed.in.out=renamed", "replaced.in.out=newer",
                             "replaced.in=newer"}));
}

TEST_F(Pipelines, AResultNeverTriggersItsOwnRule) {
  MountTierfs(Configured(Rule("*", "'sort'")));
  WriteFile(mount_ / "f", "x\n");
  ASSERT_TRUE(Succeeded(Tierfs({"flush", mount_})));
  InMount("touch f.out; mv f.out g");
  UnmountTierfs();
  EXPECT_EQ(Landed(), Lines{"g=x\n"});
}

TEST_F(Pipelines, RulesChainButCannotLoop) {
  const std::string rules = Rule("*.a", "'sort'", "output = '{path}.b'") +
                            Rule("*.b", "{ filter = '[12]' }", "output = '{path}.a'");
  EXPECT_TRUE(Succeeded(RunJob(rules, "seq 3 -1 1 > f.a")));
  EXPECT_EQ(Landed(), Lines{"f.a.b.a=1\n2\n"});
}

TEST_F(Pipelines, ForEachKeyTheLastRuleWins) {
  const std::string rules =
      "[[rule]]\nmatch = '*'\npipeline = ['sort']\n"
      "[[rule]]\nmatch = 'b'\noutput = 'B'\n[[rule]]\nmatch = 'c'\npipeline = []\n";
  EXPECT_TRUE(Succeeded(RunJob(rules, "touch a b c")));
  EXPECT_EQ(Landed(), (Lines{"B=", "a.sorted=", "a=", "b=", "c="}));
}

TEST_F(Pipelines, AResultOverwritesNoInputAndNoOtherResult) {
  MountTierfs(
      Configured(Rule("*.in", "'sort'", "output = '{stem}.in'") + Rule("*.x", "'sort'", "output = 'all'")));
  InMount("printf 'b\\na' > f.in; echo 1 > first.x");
  EXPECT_TRUE(Ended(Tierfs({"flush", mount_}), kFailed, {"f.in", "overwrite its input"}));
  InMount("echo 2 > second.x");
  EXPECT_TRUE(Ended(Tierfs({"unmount", mount_}), kFailed, {"second.x", "the result of first.x"}));
  EXPECT_EQ(Landed(), (Lines{"all=1\n", "f.in=b\na", "second.x=2\n"}));
}

TEST_F(Pipelines, AResultFollowsNoLinkOutOfTheMount) {
  const std::string script = "ln -s " + disk_.Folder("outside").native() + " out; echo x > f.in";
  EXPECT_TRUE(
      Ended(RunJob(Rule("*.in", "'sort'", "output = 'out/{name}.x'"), script), kFailed, {"not a directory"}));
  EXPECT_EQ(ListNames(disk_ / "outside"), Lines{});
  EXPECT_EQ(ReadFile(store_ / "f.in"), "x\n");
}

TEST_F(Pipelines, AResultLandsInADirectoryThatWasClosed) {
  MountTierfs(Configured(Rule("*.in", "GATE")));
  InMount("mkdir d; printf x > d/f.in; chmod 444 d/f.in; chmod 555 d");
  Open();
  UnmountTierfs();
  EXPECT_EQ(Landed(), Lines{"d/f.in.out=x"});
  EXPECT_EQ(Stat(store_ / "d").st_mode & ALLPERMS, 0555);
}

TEST_F(Pipelines, StagesThatGoWrongLandTheirInputsAndNothingElse) {
  const std::string rules =
      Rule("fails", "{ command = ['sh', '-c', 'echo part; echo sorry >&2; exit 4'] }") +
      Rule("hangs", "{ command = ['sleep', '600'] }", "output = 'h'\ntimeout = '300ms'") +
      Rule("floods", "{ command = ['yes'] }", "output = 'y'\nmax_output = '40M'") + Rule("works", "'sort'");
  EXPECT_TRUE(Ended(RunJob(rules, "for name in fails hangs floods works; do echo x > $name; done"), kFailed,
                    {"fails", "status 4", "sorry", "hangs", "time limit", "floods", "printed more than"}));
  EXPECT_EQ(Landed(), (Lines{"fails=x\n", "floods=x\n", "hangs=x\n", "works.out=x\n"}));
}

TEST_F(Pipelines, AFailureIsReportedUntilARewriteMendsIt) {
  MountTierfs(Configured(Rule("*.in", "{ command = ['grep', 'good'] }")));
  InMount("mkdir a b; echo bad > a/f.in; echo good > b/f.in");
  EXPECT_TRUE(Ended(Tierfs({"flush", mount_ / "a"}), kFailed, {"a/f.in", "grep ended with status 1"}));
  EXPECT_TRUE(Succeeded(Tierfs({"flush", mount_ / "b"})));
  const nlohmann::json errors = Report()["errors"];
  ASSERT_EQ(errors.size(), 1);
  EXPECT_EQ(errors[0]["kind"], "pipeline");
  EXPECT_EQ(errors[0]["path"], "a/f.in");
  WriteFile(mount_ / "a/f.in", "good now\n");
  UnmountTierfs();
  EXPECT_EQ(Landed(), (Lines{"a/f.in.out=good now\n", "a/f.in=good now\n", "b/f.in.out=good\n"}));
}

TEST_F(Pipelines, AFlushWaitsForTheResultsOfItsPathsAlone) {
  MountTierfs(Configured(Rule("*.slow", "GATE") + Rule("*.in", "'sort'", "output = 'out/{name}.x'")) +
              Words{"--flush", "exit"});
  InMount("mkdir d; printf x > f.slow; echo y > d/f.in");
  EXPECT_TRUE(Succeeded(Tierfs({"flush", mount_ / "d"})));
  EXPECT_EQ(Landed(), Lines{"out/f.in.x=y\n"});
  Open();
  UnmountTierfs();
}

TEST_F(Pipelines, ARemovalWaitsForTheResultsOfEarlierFiles) {
  WriteFile(store_ / "1.in.out", "old");
  MountTierfs(Configured(Rule("*.in", "GATE")) + Words{"--flush", "write"});
  InMount("printf new > 2.in; rm 1.in.out; printf later > witness");
  ASSERT_TRUE(Started());
  ASSERT_TRUE(Succeeded(Tierfs({"flush", mount_ / "witness"})));
  std::this_thread::sleep_for(std::chrono::milliseconds(300));
  EXPECT_EQ(Landed(), (Lines{"1.in.out=old", "witness=later"}));
  Open();
  EXPECT_TRUE(Eventually([&] { return !exists(store_ / "1.in.out"); }));
  EXPECT_EQ(ReadFile(store_ / "2.in.out"), "new");
  UnmountTierfs();
}

TEST_F(Pipelines, FewRunAtOnce) {
  MountTierfs(Configured(Rule("*.in", "GATE")));
  InMount("for n in $(seq 40); do echo $n > $n.in; done");
  ASSERT_TRUE(Started(2));
  std::this_thread::sleep_for(std::chrono::milliseconds(300));
  EXPECT_LE(Starts(), 16);
  Open();
  UnmountTierfs();
  EXPECT_EQ(Landed().size(), 40);
}

TEST_F(Pipelines, InputSpillsAndResultMayEachBeLargerThanTheTiers) {
  MountTierfs(Configured(Rule("*.in", "{ sort = 'ascending', memory = '1M' }, 'lz4'")),
              {.ram = "4M", .disk = ""});
  WriteFile(disk_ / "f.in", Noise(12'000'000));
  InMount("cp ../f.in .");
  UnmountTierfs();
  EXPECT_EQ(ListNames(store_), Lines{"f.in.out"});
  EXPECT_TRUE(Succeeded(RunShell("lz4 -dc < store/f.in.out | cmp - <(LC_ALL=C sort f.in)", disk_.path())));
}

TEST_F(Pipelines, ADrainGivesUpOnASilentBackingDirectoryThatHoldsARunUp) {
  SlowDir& slow = UseSlowBacking();
  MountTierfs(Configured(Rule("*.in", "GATE, { command = ['sh', '-c', 'cat; head -c 9M /dev/zero'] }")),
              {.ram = "4M", .disk = ""});
  WriteFile(mount_ / "f.in", "");
  ASSERT_TRUE(Started());
  slow.Stall();
  Open();
  EXPECT_TRUE(Ended(Tierfs({"flush", mount_, "--timeout", "500ms"}), kNotLanded, {"1 pipeline"}));
  slow.Heal();
  UnmountTierfs();
  EXPECT_EQ(ListNames(store_), Lines{"f.in.out"});
  EXPECT_EQ(Stat(store_ / "f.in.out").st_size, 9 * kMiB);
}

TEST_F(Pipelines, RecoverRerunsWhatAKilledDaemonWasRunning) {
  WriteFile(store_ / "older", "");
  MountTierfs(Configured(Rule("*.in", "GATE") + "[[rule]]\nmatch = 'big.in.out'\npipeline = ['checksum']\n"),
              {.ram = "4M", .disk = ""});
  const std::string data = Noise(9'000'000);
  WriteFile(mount_ / "big.in", data);
  InMount("printf x > removed.in; rm removed.in; printf y > queued.in; rm older");
  ASSERT_TRUE(Started(2));
  const std::string commands = "for pid in $(cat started); do cat /proc/$pid/cmdline || true; done";
  ASSERT_NE(RunShell(commands, disk_.path()).out, "");
  KillDaemon();
  EXPECT_TRUE(Eventually([&] { return RunShell(commands, disk_.path()).out.empty(); }));

  const size_t starts = Starts();
  Process recovery({BuiltProgram("tierfs"), "recover", "--state", state_});
  ASSERT_TRUE(Started(starts + 2));
  EXPECT_TRUE(exists(store_ / "older"));
  Open();
  EXPECT_TRUE(Succeeded(recovery.Wait()));
  EXPECT_EQ(ListNames(store_), (Lines{"big.in.out", "big.in.out.sha256", "queued.in.out", "removed.in.out"}));
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "big.in.out"), data));
  EXPECT_EQ(ReadFile(store_ / "removed.in.out"), "x");
}

TEST_F(Pipelines, TheNextMountRerunsThemEvenWithoutTheRule) {
  MountTierfs(Configured(Rule("*.in", "GATE")));
  WriteFile(mount_ / "f.in", "x");
  KillDaemon();
  Open();
  MountTierfs();
  UnmountTierfs();
  EXPECT_EQ(Landed(), (Lines{"f.in.out=x", "f.in=x"}));
}

TEST_F(Pipelines, HalfAFileGivesNoResultAfterACrash) {
  MountTierfs(Configured(Rule("*.in", "'sort'") + "[[rule]]\nmatch = 'kept.in'\nmode = 'async'\n") +
              Words{"--flush", "exit"});
  WriteFile(mount_ / "f.in", "whole\n");
  ASSERT_TRUE(Succeeded(Tierfs({"flush", mount_})));
  WriteFile(mount_ / "kept.in", "whole\n");
  std::vector<Fd> files;
  for (const char* name : {"f.in", "kept.in"}) {
    // As a shell's redirection does, this closes a descriptor before it writes.
    files.emplace_back(dup(OpenPath(mount_ / name, O_WRONLY | O_TRUNC).get()));
    WriteAt(files.back(), 0, "half");
  }
  DropPageCache(mount_ / "f.in");
  WriteFile(mount_ / "commits", "");
  KillDaemon();
  EXPECT_TRUE(Succeeded(Recover()));
  EXPECT_EQ(ReadFile(store_ / "f.in.out"), "whole\n");
  EXPECT_EQ(ReadFile(store_ / "kept.in.out"), "whole\n");
}

TEST_F(Pipelines, AFailureUnderRecoverLandsTheInput) {
  MountTierfs(Configured(Rule("*.in", "GATE, { command = ['grep', 'absent'] }")));
  WriteFile(mount_ / "f.in", "x");
  KillDaemon();
  Open();
  EXPECT_TRUE(Ended(Recover(), kFailed, {"f.in", "grep"}));
  EXPECT_EQ(Landed(), Lines{"f.in=x"});
}

TEST_F(Pipelines, AKeptStateFolderRemembersNoFailure) {
  EXPECT_TRUE(Ended(RunJob(Rule("*.in", "{ command = ['false'] }"), "echo x > f.in", {"--keep"}), kFailed));
  EXPECT_TRUE(Succeeded(RunJob("", "cat f.in")));
}

TEST_F(Pipelines, WrongRulesAreRefusedBeforeMounting) {
  const auto refuses = [&](const std::string& config, const Words& phrases, const Words& options = {}) {
    return Refused(RunJob(config, "true", options), kWrongUsage, phrases);
  };
  EXPECT_TRUE(refuses(Rule("*", "'sort', 'bzip2'"), {"line 4", "unknown stage \"bzip2\""}));
  EXPECT_TRUE(refuses(Rule("*", "{ comand = ['cat'] }"), {"unknown stage \"comand\""}));
  EXPECT_TRUE(refuses(Rule("*", "'zstd'", "output = '../{name}'"), {"line 5", "leaves the mount"}));
  EXPECT_TRUE(refuses(Rule("*", "'zstd'", "output = '/tmp/{name}'"), {"leaves the mount"}));
  EXPECT_TRUE(refuses(Rule("*", "{ command = ['cat'] }", ""), {"has no output"}));
  EXPECT_TRUE(refuses("[[rule]]\nmatch = '*'\noutput = 'x'\n", {"pipeline"}));
}

}  // namespace
}  // namespace tierfs::test
