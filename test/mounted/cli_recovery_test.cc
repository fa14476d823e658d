// Dead daemons, lost tiers, and a backing directory that refuses.

#include <csignal>
#include <nlohmann/json.hpp>
#include <thread>

#include "test/mounted/cli_test.h"
#include "test/support/manifest.h"

namespace tierfs::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

class CliRecovery : public CliTest {
 protected:
  void CrashWithAFilePending(const TierSizes& sizes = {}) {
    MountTierfs({"--flush", "exit"}, sizes);
    WriteFile(mount_ / "result", data_);
    KillDaemon();
  }
  void ExpectFileLanded() const {
    ASSERT_THAT(ListNames(store_), ElementsAre("result"));
    EXPECT_TRUE(SameBytes(ReadFile(store_ / "result"), data_));
    ExpectCleanEnd();
  }

  const Words soon_{"--timeout", "300ms"};
};

TEST_F(CliRecovery, UnmountRecoversWhileAKilledDaemonsSocketStillListens) {
  ASSERT_TRUE(Succeeded(Tierfs(MountWords({"--flush", "exit"}))));
  WriteFile(mount_ / "result", data_);
  KillDaemonOf(mount_);
  const Process remnant({"python3", "-u", "-c", R"(
import os, socket
os.unlink('tierfs.sock')
listener = socket.socket(socket.AF_UNIX)
listener.bind('tierfs.sock'); listener.listen(); print('ready')
while True: listener.accept()[0].close())"},
                        {.working_dir = state_});
  ASSERT_TRUE(Eventually([&] { return remnant.out() == "ready\n"; }));
  EXPECT_TRUE(Succeeded(Tierfs({"unmount", mount_})));
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "result"), data_));
}

TEST_F(CliRecovery, TheSameCommandCarriesOn) {
  CrashWithAFilePending();
  EXPECT_TRUE(Refused(Tierfs({"status", mount_}), kFailed, {"tierfs recover --state " + state_.native()}));
  EXPECT_TRUE(Refused(Tierfs({"flush", mount_ / "result"}), kNotLanded, {"tierfs recover"}));
  MountTierfs({"--flush", "exit"});
  EXPECT_TRUE(SameBytes(ReadFile(mount_ / "result"), data_));
  UnmountTierfs();
  ExpectFileLanded();
}

TEST_F(CliRecovery, WithoutTiersTheRecordedOnesAreUsed) {
  CrashWithAFilePending();
  EXPECT_TRUE(Ended(Tierfs({"run", backing_, mount_, "--state", state_, "--", "true"}), 0, {ram_tier_}));
  ExpectFileLanded();
}

TEST_F(CliRecovery, ADeadMountOverTheWorkingDirectoryAndItsOwnBacking) {
  ASSERT_TRUE(Succeeded(Tierfs({"mount", ".", ".", "--flush", "exit"}, {.working_dir = mount_})));
  WriteFile(mount_ / "result", data_);
  Process shell({"bash", "-c", Mark("inside") + AwaitMark("go") + "exec \"$0\" run . . -- cp result copy",
                 BuiltProgram("tierfs")},
                {.working_dir = mount_});
  ASSERT_TRUE(Reached("inside"));
  KillDaemonOf(mount_);
  WriteFile(disk_ / "go", "");
  EXPECT_TRUE(Succeeded(shell.Wait()));
  EXPECT_FALSE(Mounted());
  EXPECT_TRUE(SameBytes(ReadFile(mount_ / "copy"), data_));
}

TEST_F(CliRecovery, TheNextJobFirstLandsWhatTheLastOneLeft) {
  CrashWithAFilePending();
  const Words next{"run", backing_, disk_.Folder("elsewhere"), "--", "test", "-s", store_ / "result"};
  EXPECT_TRUE(Ended(Tierfs(next, {.environment = {"SLURM_JOB_ID=2"}}), 0, {"dead daemon", state_}));
  ExpectFileLanded();
}

TEST_F(CliRecovery, UnmountOfADeadMountLandsItsData) {
  CrashWithAFilePending();
  EXPECT_TRUE(Succeeded(Tierfs({"unmount", mount_})));
  ExpectFileLanded();
}

TEST_F(CliRecovery, RecoverCanBeKilledAndRunAgain) {
  SlowDir& slow = UseSlowBacking({.megabytes_per_second = 2});
  CrashWithAFilePending();
  EXPECT_TRUE(Refused(Tierfs({"recover"}), kWrongUsage, {state_}));
  const auto first = Start(RecoverWords());
  ASSERT_TRUE(Eventually([&] { return slow.traffic().written_bytes > 0; }));
  first->Signal(SIGKILL);
  first->Wait();
  EXPECT_TRUE(Succeeded(Tierfs(RecoverWords())));
  ExpectFileLanded();
  EXPECT_TRUE(Ended(Tierfs(RecoverWords()), 0, {"nothing to land"}));
}

TEST_F(CliRecovery, FsckChangesNothingAndFindsAMissingPool) {
  CrashWithAFilePending();
  const auto everything = [&] {
    return std::vector{ManifestOf(state_), ManifestOf(ram_tier_), ManifestOf(disk_tier_), ManifestOf(store_)};
  };
  const auto before = everything();
  const Outcome sound = Tierfs({"fsck", "--state", state_});
  EXPECT_TRUE(Succeeded(sound));
  EXPECT_THAT(sound.out, HasSubstr("0 problems"));
  EXPECT_EQ(everything(), before);

  remove_all(ram_tier_);
  const Outcome damaged = Tierfs({"fsck", "--state", state_});
  EXPECT_TRUE(Ended(damaged, kFailed, {"tierfs recover"}));
  EXPECT_THAT(damaged.out, HasSubstr("lost: result"));
  EXPECT_FALSE(exists(ram_tier_));
}

TEST_F(CliRecovery, LostFilesAreNamedUntilTheyAreDiscarded) {
  WriteFile(store_ / "result", "old");
  CrashWithAFilePending({.disk = ""});
  remove_all(ram_tier_);
  EXPECT_TRUE(Ended(Tierfs(RecoverWords(soon_)), kNotLanded, {"lost: result", "--discard-lost"}));
  EXPECT_TRUE(
      Ended(Tierfs(Words{"mount", backing_, mount_} + soon_), kNotLanded, {"lost: result", "not mounting"}));
  EXPECT_TRUE(Succeeded(Tierfs(RecoverWords({"--discard-lost"}))));
  EXPECT_EQ(ReadFile(store_ / "result"), "old");
  ExpectCleanEnd();
}

TEST_F(CliRecovery, UnmountStaysMountedWhileTheBackingDirectoryRefuses) {
  SlowDir& slow = UseSlowBacking();
  MountTierfs({"--flush", "exit"});
  WriteFile(mount_ / "result", data_);
  slow.RefuseWrites(EDQUOT);
  for (const std::string command : {"flush", "unmount"}) {
    EXPECT_TRUE(Ended(Tierfs(Words{command, mount_} + soon_), kNotLanded,
                      {"refused: result", "quota", "tierfs " + command + " " + mount_.native()}));
  }
  EXPECT_EQ(Status()["errors"][0]["kind"], "refused");
  EXPECT_EQ(Status()["errors"][0]["path"], "result");
  slow.Heal();
  UnmountTierfs();
  ExpectFileLanded();
}

TEST_F(CliRecovery, RunThatGivesUpLeavesNoMountAndNamesRecover) {
  SlowDir& slow = UseSlowBacking();
  WriteFile(disk_ / "data", data_);
  slow.RefuseWrites(ENOSPC);
  EXPECT_TRUE(Ended(Tierfs(RunWords("cp ../data result; exit 3", soon_)), kNotLanded,
                    {"result", "No space", "tierfs recover --state " + state_.native(), "status 3"}));
  EXPECT_FALSE(Mounted());
  EXPECT_TRUE(Ended(Tierfs(RecoverWords(soon_)), kNotLanded, {"No space"}));
  slow.Heal();
  EXPECT_TRUE(Succeeded(Tierfs(RecoverWords())));
  ExpectFileLanded();
}

TEST_F(CliRecovery, RunAndRecoverExitThoughTheBackingDirectoryNeverAnswers) {
  SlowDir& slow = UseSlowBacking();
  WriteFile(disk_ / "data", data_);
  const auto run = Start(
      RunWords("cp ../data result; cd /; " + Mark("up") + AwaitMark("go"), soon_ + Words{"--flush", "exit"}));
  ASSERT_TRUE(Reached("up"));
  slow.Stall();
  WriteFile(disk_ / "go", "");
  EXPECT_TRUE(Ended(run->Wait(), kNotLanded, {"tierfs recover"}));
  EXPECT_FALSE(Mounted());
  slow.Heal();  // Lets the killed daemon go.
  ASSERT_TRUE(Eventually([&] { return Tierfs({"fsck", "--state", state_}).status == 0; }));
  slow.Stall();
  EXPECT_TRUE(Ended(Tierfs(RecoverWords(soon_)), kNotLanded, {"no answer"}));
  slow.Heal();
  EXPECT_TRUE(Succeeded(Tierfs(RecoverWords())));
  ExpectFileLanded();
}

TEST_F(CliRecovery, CommandsAnswerWhileTheBackingDirectoryDoesNot) {
  SlowDir& slow = UseSlowBacking();
  MountTierfs({"--flush", "exit"});
  WriteFile(mount_ / "result", data_);
  slow.Stall();
  std::this_thread::sleep_for(std::chrono::milliseconds(1200));  // The kernel forgets the top's attributes.
  EXPECT_TRUE(Succeeded(Tierfs({"status", mount_})));
  EXPECT_TRUE(Ended(Tierfs(Words{"flush", mount_} + soon_), kNotLanded, {"does not answer"}));
  EXPECT_TRUE(Ended(Tierfs(Words{"unmount", mount_} + soon_), kNotLanded, {"does not answer"}));
  slow.Heal();
  UnmountTierfs();
  ExpectFileLanded();
}

TEST_F(CliRecovery, HeldRemovalsAreCountedAndCanBeReleased) {
  SlowDir& slow = UseSlowBacking();
  WriteFile(store_ / "old", data_);
  MountTierfs({"--flush", "exit"});
  slow.RefuseWrites(EDQUOT);
  WriteFile(mount_ / "result", data_);
  remove(mount_ / "old");
  EXPECT_TRUE(Ended(Tierfs(Words{"flush", mount_} + soon_), kNotLanded,
                    {"1 removal is held", "free 2.9 MiB", "--removals-first"}));
  EXPECT_TRUE(exists(store_ / "old"));
  EXPECT_TRUE(Ended(Tierfs(Words{"flush", mount_, "--removals-first"} + soon_), kNotLanded));
  EXPECT_TRUE(Eventually([&] { return !exists(store_ / "old"); }));
  slow.Heal();
  UnmountTierfs();
  ExpectFileLanded();
}

TEST_F(CliRecovery, AConflictIsReportedAndIsNoFailure) {
  WriteFile(store_ / "f", "first");
  MountTierfs({"--flush", "exit"});
  WriteFile(mount_ / "f", "ours");
  WriteFile(store_ / "f", "somebody else's");
  EXPECT_TRUE(Succeeded(Tierfs({"flush", mount_})));
  EXPECT_EQ(Status()["errors"][0]["kind"], "notice");
  EXPECT_TRUE(Ended(Tierfs({"unmount", mount_}), 0, {"notice: f"}));
  EXPECT_EQ(ReadFile(store_ / "f"), "somebody else's");
  EXPECT_EQ(ListNames(store_).size(), 2);
}

TEST_F(CliRecovery, UnreadableRecordsMeanThatDataHasNotLanded) {
  CrashWithAFilePending();
  const Path current = state_ / "records/CURRENT";
  const std::string sound = ReadFile(current);
  WriteFile(current, "damaged");
  for (const Words& words : {Words{"unmount", mount_}, RecoverWords(), MountWords()}) {
    EXPECT_TRUE(Ended(Tierfs(words), kNotLanded,
                      {"cannot read the records", "tierfs recover --state " + state_.native()}));
  }
  WriteFile(current, sound);
  EXPECT_TRUE(Succeeded(Tierfs(RecoverWords())));
  ExpectFileLanded();
}

TEST_F(CliRecovery, RecoverGivesItsCommandAndSaysWhatItLanded) {
  CrashWithAFilePending();
  EXPECT_TRUE(Refused(Tierfs({"recover"}), kWrongUsage, {"tierfs recover --state " + state_.native()}));
  EXPECT_TRUE(Ended(Tierfs(RecoverWords()), 0, {"landed 2.9 MiB in " + backing_.native()}));
  ExpectFileLanded();
}

}  // namespace
}  // namespace tierfs::test
