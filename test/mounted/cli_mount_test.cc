// mount, status, where, flush and unmount, when nothing goes wrong underneath.

#include <csignal>
#include <nlohmann/json.hpp>

#include "test/mounted/cli_test.h"

namespace tierfs::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using CliMount = CliTest;

TEST_F(CliMount, TheDaemonLetsGoOfItsParent) {
  const Words piped{"bash", "-c", R"("$@" 2>&1 7>&1 | cat)", "bash", BuiltProgram("tierfs")};
  ASSERT_TRUE(Succeeded(RunProgram(piped + MountWords())));
  const pid_t pid = DaemonOf(mount_);
  EXPECT_EQ(getsid(pid), pid);
  EXPECT_EQ(read_symlink(Path("/proc") / std::to_string(pid) / "cwd"), "/");
  EXPECT_EQ(Stat(state_).st_mode & 0777U, 0700);
}

TEST_F(CliMount, UnmountReturnsWhenAllIsOver) {
  for (int round = 0; round < 3; ++round) {
    ASSERT_TRUE(Succeeded(Tierfs(MountWords({"--flush", "exit"}))));
    WriteFile(mount_ / "f", Noise(data_.size(), round));
    const Outcome unmount = Tierfs({"unmount", mount_ / ""});
    ASSERT_TRUE(Succeeded(unmount));
    ExpectCleanEnd();
    EXPECT_TRUE(SameBytes(ReadFile(store_ / "f"), Noise(data_.size(), round)));
  }
}

// The writer is another process, since a child of ours would write the pages back as it closed our
// descriptors.
TEST_F(CliMount, AFlushOfAnOpenFileTakesWhatOnlyTheKernelHolds) {
  MountTierfs({"--flush", "exit"});
  WriteFile(mount_ / "f", "old");
  const std::string code =
      "import mmap, os, sys, time; page = mmap.mmap(os.open(sys.argv[1], os.O_RDWR), 0); "
      "page[:] = b'new'; os.mkdir(sys.argv[2]); time.sleep(600)";
  const Process writer({"python3", "-c", code, mount_ / "f", disk_ / "written"});
  ASSERT_TRUE(Eventually([&] { return exists(disk_ / "written"); }));
  EXPECT_TRUE(Succeeded(Tierfs({"flush", mount_ / "f"})));
  EXPECT_EQ(ReadFile(store_ / "f"), "new");
}

TEST_F(CliMount, StatusWhereAndFlushFollowTheData) {
  MountTierfs({"--flush", "exit"});
  create_directory(mount_ / "d");
  WriteFile(mount_ / "d/caf\xe9\n", data_);
  WriteFile(mount_ / "other", "12345");
  EXPECT_EQ(Status()["pid"], daemon().pid());
  EXPECT_EQ(Status()["dirty_bytes"], data_.size() + 5);
  EXPECT_EQ(Status()["tiers"][1]["capacity_bytes"], 16 << 20);
  EXPECT_THAT(Tierfs({"status", mount_}).out, HasSubstr("to land  2.9 MiB"));

  const auto files =
      nlohmann::json::parse(Tierfs({"where", "d", "./other", "--json"}, {.working_dir = mount_}).out);
  ASSERT_EQ(files.size(), 2);
  EXPECT_EQ(files[0]["path"], "d/caf\\xe9\n");
  EXPECT_EQ(files[0]["size"], data_.size());
  EXPECT_EQ(files[0]["dirty_bytes"], data_.size());
  EXPECT_EQ(Tierfs({"where", "other"}, {.working_dir = mount_}).out, "other: 5 B; ram 5 B, 5 B to land\n");

  EXPECT_TRUE(Succeeded(Tierfs({"flush", mount_ / "d"})));
  EXPECT_THAT(ListNames(store_), ElementsAre("d"));
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "d/caf\xe9\n"), data_));
  EXPECT_EQ(Status()["dirty_bytes"], 5);
  EXPECT_EQ(Status()["backing"]["written_bytes"], data_.size());
  EXPECT_EQ(Status()["errors"], nlohmann::json::array());
  UnmountTierfs();
}

TEST_F(CliMount, WhereListsAnyNumberOfFiles) {
  MountTierfs();
  EXPECT_EQ(Tierfs({"where", mount_, "--json"}).out, "[]\n");
  for (int index = 0; index < 600; ++index) WriteFile(mount_ / std::to_string(index), "");
  EXPECT_EQ(nlohmann::json::parse(Tierfs({"where", mount_, "--json"}).out).size(), 600);
  UnmountTierfs();
}

TEST_F(CliMount, WatchRepeatsUntilTheUnmount) {
  MountTierfs();
  const auto watch = Start({"status", mount_, "--watch", "--json"});
  EXPECT_TRUE(Eventually([&] { return std::ranges::count(watch->out(), '\n') >= 2; }));
  UnmountTierfs();
  EXPECT_TRUE(Succeeded(watch->Wait()));
}

TEST_F(CliMount, FolderNamesAreAnyBytesAndAnyLength) {
  const Path odd = disk_.Folder(std::string(150, 'x') + " a,b\\\n\xff'");
  const Path point = disk_.Folder(odd / "mount");
  ASSERT_TRUE(Succeeded(
      Tierfs({"mount", backing_, point, "--state", odd / "state", "--tier", "t:8M:" + odd.native()})));
  WriteFile(point / "f", data_);
  EXPECT_GT(DaemonOf(point), 0);
  EXPECT_TRUE(Succeeded(Tierfs({"unmount", point})));
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "f"), data_));
}

TEST_F(CliMount, WarnsOfWhatItCovers) {
  WriteFile(mount_ / "underneath", "");
  EXPECT_TRUE(Ended(Tierfs(MountWords(), {.working_dir = mount_}), 0, {"is not empty", "cd \"$PWD\""}));
  EXPECT_TRUE(Succeeded(Tierfs({"unmount", "."}, {.working_dir = mount_})));
  EXPECT_THAT(ListNames(mount_), ElementsAre("underneath"));
}

TEST_F(CliMount, ABusyUnmountDrainsAndNamesTheProcesses) {
  MountTierfs({"--flush", "exit"});
  WriteFile(mount_ / "f", data_);
  {
    const Process sleeper({"sleep", "100"}, {.working_dir = mount_});
    const Fd held = OpenPath(mount_ / "f", O_RDONLY | O_CLOEXEC);
    EXPECT_TRUE(Refused(
        Tierfs({"unmount", mount_}), kFailed,
        {"sleep (pid " + std::to_string(sleeper.pid()) + ")", "(pid " + std::to_string(getpid()) + ")"}));
    EXPECT_TRUE(SameBytes(ReadFile(store_ / "f"), data_));
    EXPECT_TRUE(Mounted());
  }
  UnmountTierfs();
}

TEST_F(CliMount, AFileThatIsBeingRewrittenHasNotLanded) {
  WriteFile(store_ / "restart.chk", "old");
  MountTierfs();
  // Another process holds it, since each program that this one started would close a copy.
  Process writer(
      {"python3", "-c",
       "import time; f = open('restart.chk', 'wb', 0); f.write(b'new'); print(flush=True); time.sleep(100)"},
      {.working_dir = mount_});
  ASSERT_TRUE(Eventually([&] { return !writer.out().empty(); }));
  EXPECT_TRUE(Ended(Tierfs({"unmount", mount_}), kNotLanded, {"open: restart.chk", "python3 (pid "}));
  EXPECT_EQ(ReadFile(store_ / "restart.chk"), "old");
  writer.Signal(SIGKILL);
  writer.Wait();
  UnmountTierfs();
  EXPECT_EQ(ReadFile(store_ / "restart.chk"), "new");
}

TEST_F(CliMount, APlainFusermountDrainsToo) {
  MountTierfs({"--flush", "exit"});
  WriteFile(mount_ / "f", data_);
  ASSERT_TRUE(Succeeded(RunProgram({"fusermount3", "-u", mount_})));
  EXPECT_TRUE(Succeeded(daemon().Wait()));
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "f"), data_));
  ExpectCleanEnd();
}

TEST_F(CliMount, ANewMountWaitsForTheLastDrain) {
  SlowDir& slow = UseSlowBacking();
  MountTierfs({"--flush", "exit", "--timeout", "1h"});
  WriteFile(mount_ / "f", data_);
  slow.RefuseWrites(EIO);
  ASSERT_TRUE(Succeeded(RunProgram({"fusermount3", "-u", mount_})));
  const auto next = Start(MountWords());
  ASSERT_TRUE(Eventually([&] { return next->err().find("waiting for pid") != std::string::npos; }))
      << next->err();
  slow.Heal();
  EXPECT_TRUE(Succeeded(next->Wait()));
  EXPECT_TRUE(SameBytes(ReadFile(mount_ / "f"), data_));
}

TEST_F(CliMount, SigtermDrainsAndKeepsServingAndCtrlCEndsTheForeground) {
  MountTierfs({"--flush", "exit"});
  WriteFile(mount_ / "before", "1");
  EXPECT_THAT(ListNames(store_), IsEmpty());
  daemon().Signal(SIGTERM);
  EXPECT_TRUE(Reached("store/before"));
  WriteFile(mount_ / "after", data_);
  daemon().Signal(SIGINT);
  EXPECT_TRUE(Succeeded(daemon().Wait()));
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "after"), data_));
  ExpectCleanEnd();
}

TEST_F(CliMount, MakesNamesAfterAPauseWithoutAskingForThem) {
  SlowDir& slow = UseSlowBacking();
  MountTierfs({"--flush", "exit"});
  for (const char* name : {"a", "b", "c", "d"}) WriteFile(mount_ / name, "early");
  slow.Stall("late");
  std::this_thread::sleep_for(std::chrono::milliseconds(2500));
  EXPECT_TRUE(Succeeded(RunProgram({"touch", mount_ / "late"}, {}, std::chrono::seconds(20))));
  slow.Heal();
  UnmountTierfs();
}

}  // namespace
}  // namespace tierfs::test
