// tierfs run: its statuses, its working directory and its signals.

#include <csignal>
#include <nlohmann/json.hpp>

#include "test/mounted/cli_test.h"

namespace tierfs::test {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

class CliRun : public CliTest {
 protected:
  const Words land_at_exit_{"--flush", "exit"};
};

TEST_F(CliRun, GivesTheCommandsStatusOnceAllHasLanded) {
  EXPECT_TRUE(Ended(Tierfs(RunWords("echo one > a; exit 7", land_at_exit_)), 7));
  EXPECT_TRUE(Ended(Tierfs(RunWords("echo two >> a; kill -KILL $$", land_at_exit_)), 128 + SIGKILL));
  const Outcome quiet = Tierfs(RunWords("cat a", {"--quiet"}));
  EXPECT_TRUE(Succeeded(quiet));
  EXPECT_EQ(quiet.out, "one\ntwo\n");
  EXPECT_EQ(quiet.err, "");
  EXPECT_THAT(ListNames(store_), ElementsAre("a"));
  ExpectCleanEnd();
}

TEST_F(CliRun, TheJobInheritsNothingOfTheDaemons) {
  const std::string script = "umask; ulimit -Sn; grep -E '^Sig(Blk|Ign)' /proc/self/status; ls /proc/self/fd";
  EXPECT_EQ(Tierfs(RunWords(script)).out, RunProgram({"bash", "-c", script}).out);
}

// A hundred threads with such stacks would take all the addresses.
TEST_F(CliRun, LandsManyFilesUnderALimitOnAddresses) {
  const Words limited{"sh", "-c", "ulimit -s 262144 && ulimit -v 3000000 && exec \"$@\"", "sh",
                      BuiltProgram("tierfs")};
  const Outcome outcome =
      RunProgram(limited + RunWords("for n in $(seq 200); do mkdir $n; echo $n >$n/f; done",
                                    {"--quiet", "--flush", "exit"}));
  EXPECT_TRUE(Succeeded(outcome));
  EXPECT_EQ(outcome.err, "");
  EXPECT_EQ(ReadFile(store_ / "200/f"), "200\n");
}

TEST_F(CliRun, OverItsOwnWorkingDirectoryWithNoOptions) {
  WriteFile(mount_ / "input", "in\n");
  const Outcome outcome = RunShell(R"sh(
      echo 'test "$(stat -f -c %t .)" = 65735546 && cp input output && "$TIERFS" status . --json' > job
      chmod +x job
      "$TIERFS" run . -- ./job)sh",
                                   mount_, {"TIERFS=" + BuiltProgram("tierfs").native()});
  ASSERT_TRUE(Ended(outcome, 0, {"tiers: ram "}));
  EXPECT_FALSE(Mounted());
  EXPECT_EQ(ReadFile(mount_ / "output"), "in\n");
  const auto status = nlohmann::json::parse(outcome.out);
  EXPECT_FALSE(exists(Path(status.at("state"))));
  for (const auto& tier : status.at("tiers")) EXPECT_FALSE(exists(Path(tier.at("dir")))) << tier;
}

TEST_F(CliRun, SigtermReachesTheJobWhoseLastFileLands) {
  const auto run = Start(
      RunWords("trap 'echo last > ckpt; exit 3' TERM; " + Mark("up") + AwaitMark("never"), land_at_exit_));
  ASSERT_TRUE(Reached("up"));
  run->Signal(SIGTERM);
  EXPECT_TRUE(Ended(run->Wait(), 3));
  EXPECT_EQ(ReadFile(store_ / "ckpt"), "last\n");
  ExpectCleanEnd();
}

TEST_F(CliRun, SigtermStartsTheDrainWhileTheJobGoesOn) {
  const auto run = Start(RunWords(
      "trap '' TERM; echo 1 > early; " + Mark("up") + AwaitMark("go") + "echo 2 > late", land_at_exit_));
  ASSERT_TRUE(Reached("up"));
  EXPECT_THAT(ListNames(store_), IsEmpty());
  run->Signal(SIGTERM);
  EXPECT_TRUE(Reached("store/early"));
  WriteFile(disk_ / "go", "");
  EXPECT_TRUE(Succeeded(run->Wait()));
  EXPECT_EQ(ReadFile(store_ / "late"), "2\n");
}

TEST_F(CliRun, CtrlCEndsTheJobAndDrains) {
  const auto run = Start(RunWords("echo 1 > f; " + Mark("up") + "exec sleep 60", land_at_exit_));
  ASSERT_TRUE(Reached("up"));
  ASSERT_TRUE(Eventually(
      [&] { return RunProgram({"pgrep", "-P", std::to_string(run->pid()), "sleep"}).status == 0; }));
  run->Signal(SIGINT);
  EXPECT_TRUE(Ended(run->Wait(), 128 + SIGINT));
  EXPECT_EQ(ReadFile(store_ / "f"), "1\n");
  ExpectCleanEnd();
}

TEST_F(CliRun, ASecondCtrlCStopsTheDrainAndSaysHowToFinish) {
  SlowDir& slow = UseSlowBacking();
  slow.RefuseWrites(ENOSPC);
  const auto run = Start(RunWords("echo 1 > f", {"--timeout", "1h"}));
  ASSERT_TRUE(Eventually([&] { return run->err().find("landing: 2 B") != std::string::npos; }));
  run->Signal(SIGINT);
  ASSERT_TRUE(Eventually([&] { return run->err().find("Ctrl-C again") != std::string::npos; }));
  run->Signal(SIGINT);
  EXPECT_TRUE(Ended(run->Wait(), kNotLanded, {"tierfs recover --state " + state_.native()}));
  EXPECT_FALSE(Mounted());
  slow.Heal();
  EXPECT_TRUE(Succeeded(Tierfs(RecoverWords())));
  EXPECT_EQ(ReadFile(store_ / "f"), "1\n");
}

TEST_F(CliRun, TheDaemonOutlivesAKilledRun) {
  const auto run = Start(RunWords(Mark("up") + AwaitMark("go") + "echo 1 > f; cd /; " + Mark("done")));
  ASSERT_TRUE(Reached("up"));
  run->Signal(SIGKILL);
  run->Wait();
  WriteFile(disk_ / "go", "");
  ASSERT_TRUE(Reached("done"));
  EXPECT_TRUE(Succeeded(Tierfs({"unmount", mount_})));
  EXPECT_EQ(ReadFile(store_ / "f"), "1\n");
}

TEST_F(CliRun, AKilledDaemonIsNeverASuccess) {
  const auto run = Start(RunWords("echo 1 > f; " + Mark("up") + AwaitMark("go"), land_at_exit_));
  ASSERT_TRUE(Reached("up"));
  KillDaemonOf(mount_);
  WriteFile(disk_ / "go", "");
  EXPECT_TRUE(Ended(run->Wait(), kNotLanded, {"has died", "tierfs recover --state"}));
  EXPECT_FALSE(Mounted());
  EXPECT_EQ(Tierfs(RunWords("cat f")).out, "1\n");
  ExpectCleanEnd();
}

TEST_F(CliRun, TheJobMayUnmountByItself) {
  EXPECT_TRUE(Ended(
      Tierfs(RunWords("echo 1 > f; cd /; fusermount3 -u \"$TIERFS_MOUNT\" && exit 4", land_at_exit_)), 4));
  EXPECT_EQ(ReadFile(store_ / "f"), "1\n");
  ExpectCleanEnd();
}

TEST_F(CliRun, AProcessLeftBehindIsNamedAndLosesNothing) {
  const Outcome outcome =
      Tierfs(RunWords("echo 1 > f; (" + AwaitMark("go") + "echo 2 > late) &", land_at_exit_));
  EXPECT_TRUE(Ended(outcome, 0, {"still in use by", "bash (pid ", "left processes in the mount"}));
  EXPECT_THAT(outcome.err, testing::Not(testing::HasSubstr("all has landed")));
  EXPECT_FALSE(Mounted());
  EXPECT_EQ(ReadFile(store_ / "f"), "1\n");
  WriteFile(disk_ / "go", "");
  ASSERT_TRUE(Eventually([&] { return !exists(state_ / "tierfs.lock"); }));
  EXPECT_EQ(ReadFile(store_ / "late"), "2\n");
  ExpectCleanEnd();
}

}  // namespace
}  // namespace tierfs::test
