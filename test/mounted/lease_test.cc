#include <fcntl.h>

#include <algorithm>
#include <csignal>
#include <nlohmann/json.hpp>

#include "base/bytes.h"
#include "base/text.h"
#include "test/mounted/cli_test.h"

namespace tierfs::test {
namespace {

// A backing file is opened for writing outside the mount while it is open in the mount. No command line shows
// the paths, so only the lease can tell.
class LeaseTest : public CliTest {
 protected:
  void Mount(const Words& options = {"--flush", "exit"}) { MountTierfs(options, {.ram = "4M", .disk = ""}); }

  [[nodiscard]] Outcome Python(const std::string& code, Words environment = {}) const {
    environment.insert(environment.end(), {"m=" + mount_.native(), "b=" + backing_.native()});
    return RunProgram({"python3", "-c",
                       "import os, shutil, time; m, b = os.environ['m'], os.environ['b']; "
                       "f, landed = os.path.join(m, 'f'), os.path.join(b, 'f')\n" +
                           code},
                      {.environment = environment});
  }

  [[nodiscard]] bool IsLeased(const std::string& name) const {
    const std::string locks = RunProgram({"cat", "/proc/locks"}).out;
    const std::string file = ":" + std::to_string(Stat(backing_ / name).st_ino) + " ";
    return std::ranges::any_of(Split(locks, '\n'), [&](std::string_view line) {
      return line.find("LEASE") != std::string_view::npos && line.find(file) != std::string_view::npos;
    });
  }

  [[nodiscard]] bool IsKept(const std::string& name) const {
    return Eventually([&] { return Status().dump().find(name) != std::string::npos; });
  }

  void ExpectOnly(const std::string& bytes) {
    UnmountTierfs();
    EXPECT_TRUE(SameBytes(ReadFile(store_ / "f"), bytes));
    EXPECT_EQ(ListNames(store_), Words{"f"});
  }

  const std::string large_ = Noise((12 * kMiB) + 1);
};

class LeasedCopyTest : public LeaseTest, public testing::WithParamInterface<const char*> {};

TEST_P(LeasedCopyTest, KeepsAFileLargerThanTheTiers) {
  WriteFile(store_ / "f", large_);
  UseSlowBacking();
  Mount();
  EXPECT_TRUE(Succeeded(Python(GetParam())));
  ExpectOnly(large_);
}

TEST_P(LeasedCopyTest, KeepsAFileThatTheTiersHold) {
  Mount();
  WriteFile(mount_ / "f", data_);
  ASSERT_TRUE(Succeeded(Tierfs({"flush", mount_})));
  EXPECT_TRUE(Succeeded(Python(GetParam())));
  ExpectOnly(data_);
}

INSTANTIATE_TEST_SUITE_P(
    , LeasedCopyTest,
    testing::Values("shutil.copy(f, landed)", "shutil.copytree(m, b, dirs_exist_ok=True)",
                    "shutil.move(f, landed)",
                    // It truncates later, and pauses for longer than a name is believed.
                    "with open(f, 'r+b') as i, open(landed, 'r+b') as o:\n"
                    "  o.truncate(); time.sleep(1.2); os.stat(f); o.write(i.read())",
                    "with open(f, 'rb') as i: os.unlink(landed); open(landed, 'wb').write(i.read())"));

TEST_F(LeaseTest, KeepsHoles) {
  WriteAt(OpenPath(store_ / "f", O_WRONLY | O_CREAT), 1024 * kGiB, data_);
  Mount();
  const Fd file = OpenPath(mount_ / "f", O_RDONLY);
  WriteFile(backing_ / "f", "new");
  EXPECT_TRUE(SameBytes(ReadAt(file, (1024 * kGiB) - 3, 2 * data_.size()), std::string(3, '\0') + data_));
}

TEST_F(LeaseTest, KeepsWhatAKilledCopyHadNotWritten) {
  WriteFile(store_ / "f", large_);
  Mount();
  EXPECT_EQ(
      Python("i = open(f, 'rb'); o = open(landed, 'wb', 0); o.write(i.read(5000)); os.kill(os.getpid(), 9)")
          .status,
      128 + SIGKILL);
  EXPECT_TRUE(IsKept("f.tierfs-saved"));
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "f.tierfs-saved"), large_));
}

// The first is in a directory that is not watched yet.
TEST_F(LeaseTest, KeepsACachedFileWhoseCopyIsKilledAtOnce) {
  Mount();
  for (const std::string name : {"f", "g", "h"}) {
    WriteFile(mount_ / name, data_);
    ASSERT_TRUE(Succeeded(Tierfs({"flush", mount_})));
    const Outcome copy = Python("n = '/" + name +
                                "'; i = open(m + n, 'rb'); o = open(b + n, 'wb', 0); "
                                "o.write(i.read()[:5000]); os.kill(os.getpid(), 9)");
    EXPECT_EQ(copy.status, 128 + SIGKILL);
    ASSERT_TRUE(IsKept(name + ".tierfs-saved"));
    EXPECT_TRUE(SameBytes(ReadFile(store_ / (name + ".tierfs-saved")), data_));
  }
}

TEST_F(LeaseTest, InATrustedTreeAnOpenFileIsKeptWithoutALease) {
  WriteFile(store_ / "f", data_);
  Mount({"--revalidate", "never"});
  EXPECT_TRUE(SameBytes(ReadFile(mount_ / "f"), data_));
  const Outcome copy = Python(
      "time.sleep(1); i = open(f, 'rb'); time.sleep(1); o = open(landed, 'wb', 0); "
      "o.write(i.read()[:5000]); time.sleep(1); os.kill(os.getpid(), 9)");
  EXPECT_EQ(copy.status, 128 + SIGKILL);
  ASSERT_TRUE(IsKept("f.tierfs-saved"));
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "f.tierfs-saved"), data_));
}

TEST_F(LeaseTest, InATrustedTreeAnOpenFileGetsALeaseWhenItsRoomIsNeeded) {
  WriteFile(store_ / "f", data_);
  Mount({"--revalidate", "never"});
  EXPECT_TRUE(SameBytes(ReadFile(mount_ / "f"), data_));
  ASSERT_TRUE(Eventually([&] { return !IsLeased("f"); }));
  const Fd held = OpenPath(mount_ / "f", O_RDONLY);
  WriteFile(mount_ / "output", large_);
  EXPECT_TRUE(Eventually([&] { return IsLeased("f"); }));
}

TEST_F(LeaseTest, AMoveFromTheBackingPathKeepsTheFile) {
  WriteFile(store_ / "f", data_);
  Mount();
  EXPECT_TRUE(Succeeded(Python("shutil.move(landed, f); time.sleep(1.2)")));
  EXPECT_TRUE(SameBytes(ReadFile(mount_ / "f"), data_));
  ExpectOnly(data_);
}

TEST_F(LeaseTest, AMoveFromTheBackingPathDoesNotRemoveItsOwnCopy) {
  WriteFile(store_ / "f", data_);
  Mount({"--flush", "close"});
  EXPECT_TRUE(
      Succeeded(Python("shutil.move(landed, f, lambda *paths: (shutil.copy2(*paths), time.sleep(.3)))")));
  ExpectOnly(data_);
}

TEST_F(LeaseTest, AMoveFromTheBackingPathIsRefusedInSyncMode) {
  WriteFile(store_ / "f", data_);
  Mount({"--mode", "sync"});
  EXPECT_TRUE(Ended(Python("shutil.move(landed, f)"), 1, {"busy"}));
  EXPECT_TRUE(Succeeded(RunProgram({"cp", backing_ / "f", mount_})));
  ExpectOnly(data_);
}

TEST_F(LeaseTest, ACopyFromTheBackingPathIsRefusedIfItWouldLandInItsSource) {
  WriteFile(store_ / "f", large_);
  create_hard_link(store_ / "f", disk_ / "link");
  Mount();
  EXPECT_TRUE(Ended(Python("shutil.copy(landed, f)"), 1, {"busy"}));
  ExpectOnly(large_);
}

TEST_F(LeaseTest, SavesElsewhereIfTheBackingDirectoryRefuses) {
  WriteFile(store_ / "f", large_);
  SlowDir& slow = UseSlowBacking();
  Mount();
  slow.RefuseWrites(EDQUOT, "*saved");
  EXPECT_TRUE(Succeeded(Python("shutil.copy(f, landed)")));
  ExpectOnly(large_);
}

TEST_F(LeaseTest, AnotherWritersContentsStayAndTheReaderKeepsItsOwn) {
  WriteFile(store_ / "f", large_);
  Mount();
  {
    const Fd reader = OpenPath(mount_ / "f", O_RDONLY);
    WriteFile(backing_ / "f", "theirs");
    EXPECT_TRUE(Eventually([&] { return ReadFile(mount_ / "f") == "theirs"; }));
    EXPECT_TRUE(Eventually([&] { return ListNames(store_) == Words{"f"}; }));
    EXPECT_TRUE(SameBytes(ReadAt(reader, 0, 2 * large_.size()), large_));
  }
  ExpectOnly("theirs");
}

// The mount looks at the file while half of it is written.
constexpr std::string_view kSlowSelfCopy =
    "with open(f, 'rb') as i, open(landed, 'wb', 0) as o:\n"
    "  o.write(i.read(1 << 20)); time.sleep(1.2); os.stat(f); o.write(i.read())\n";

TEST_F(LeaseTest, ACopyRightAfterACopyKeepsTheFile) {
  WriteFile(store_ / "f", large_);
  Mount();
  for (const char* next : {"shutil.copy(f, landed)", "shutil.move(f, landed)"})
    EXPECT_TRUE(Succeeded(Python(std::string(kSlowSelfCopy) + next)));
  ExpectOnly(large_);
}

TEST_F(LeaseTest, AnAppendRightAfterACopyGoesToTheEnd) {
  WriteFile(store_ / "f", large_);
  Mount();
  EXPECT_TRUE(Succeeded(Python(std::string(kSlowSelfCopy) + "open(f, 'ab').write(b'more')")));
  ExpectOnly(large_ + "more");
}

TEST_F(LeaseTest, AnAppendRightAfterAQuickCopyIsNoConflict) {
  WriteFile(store_ / "f", "first");
  Mount();
  EXPECT_TRUE(Succeeded(
      Python("os.stat(f); time.sleep(.1); shutil.copyfile(f, landed); open(f, 'ab').write(b' more')")));
  ExpectOnly("first more");
}

TEST_F(LeaseTest, KeepsAnEndThatTheMountHadNotSeen) {
  WriteFile(store_ / "f", large_);
  Mount();
  EXPECT_TRUE(
      Succeeded(Python("with open(landed, 'ab') as o: os.stat(f); o.write(b'more')\n"
                       "shutil.copyfile(f, landed)")));
  UnmountTierfs();
  const std::string all = large_ + "more";
  EXPECT_TRUE(ReadFile(store_ / "f") == all || ReadFile(store_ / "f.tierfs-saved") == all);
}

TEST_F(LeaseTest, TailFollowsALogThatIsStartedAgain) {
  std::string lines = "the first run\n";
  WriteFile(store_ / "f", lines);
  Mount();
  {
    const Process tail({"tail", "-s", "0.05", "-f", mount_ / "f"});
    std::string log;
    for (const std::string line : {"again\n", "and longer than it was\n"}) {
      ASSERT_TRUE(Eventually([&] { return tail.out() == lines; })) << tail.out();
      WriteAt(OpenPath(backing_ / "f", log.empty() ? O_WRONLY | O_TRUNC : O_WRONLY), log.size(), line);
      log += line;
      lines += line;
    }
    EXPECT_TRUE(Eventually([&] { return tail.out() == lines; })) << tail.out();
  }
  ExpectOnly("again\nand longer than it was\n");
}

TEST_F(LeaseTest, EmptyingAFileIsNotTakenForACopy) {
  WriteFile(store_ / "f", large_);
  Mount();
  {
    const Fd reader = OpenPath(mount_ / "f", O_RDONLY);
    ASSERT_TRUE(Succeeded(RunProgram({"sh", "-c", ": > \"$0\"", backing_ / "f"})));
    EXPECT_TRUE(SameBytes(ReadAt(reader, 0, 2 * large_.size()), large_));
  }
  ExpectOnly("");
}

TEST_F(LeaseTest, KeepsAFileWhoseCopyIsKilledBeforeItsFirstWrite) {
  WriteFile(store_ / "f", large_);
  Mount();
  EXPECT_EQ(Python("i = open(f, 'rb'); o = open(landed, 'wb'); os.kill(os.getpid(), 9)").status,
            128 + SIGKILL);
  EXPECT_TRUE(IsKept("f.tierfs-saved"));
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "f.tierfs-saved"), large_));
}

TEST_F(LeaseTest, AnAppenderCostsNoCopyAndTheLeaseComesBack) {
  WriteFile(store_ / "f", large_);
  SlowDir& slow = UseSlowBacking();
  Mount();
  const Fd reader = OpenPath(mount_ / "f", O_RDONLY);
  ASSERT_TRUE(IsLeased("f"));
  if (ReadFile("/proc/self/syscall").empty() || (geteuid() != 0 && exists(Path("/proc/sys/kernel/yama"))))
    GTEST_SKIP() << "another process's calls may not show here";
  ASSERT_TRUE(Succeeded(Python("open(landed, 'ab').close()")));
  EXPECT_EQ(slow.traffic().written_bytes, 0);
  EXPECT_TRUE(Eventually([&] { return IsLeased("f"); }));
}

TEST_F(LeaseTest, OurOwnLandingPassesTheLease) {
  WriteFile(store_ / "f", large_);
  SlowDir& slow = UseSlowBacking();
  Mount();
  const Fd reader = OpenPath(mount_ / "f", O_RDONLY);
  ASSERT_TRUE(IsLeased("f"));
  WriteAt(OpenPath(mount_ / "f", O_WRONLY), large_.size(), "more");
  ASSERT_TRUE(Succeeded(Tierfs({"flush", mount_, "--timeout", "20s"})));
  EXPECT_LE(slow.traffic().written_bytes, kPageBytes);
  ASSERT_TRUE(Eventually([&] { return IsLeased("f"); }));
  WriteFile(backing_ / "f", "theirs");
  EXPECT_TRUE(SameBytes(ReadAt(reader, 0, 2 * large_.size()), large_ + "more"));
}

TEST_F(LeaseTest, AFileThatLandsWhileItIsOpenHasItsLeaseBeforeItsName) {
  Mount();
  WriteFile(mount_ / "f", data_);
  const Fd reader = OpenPath(mount_ / "f", O_RDONLY);
  ASSERT_TRUE(Succeeded(Tierfs({"flush", mount_})));
  EXPECT_TRUE(IsLeased("f"));
}

TEST_F(LeaseTest, ALandingInPlaceMakesWayForTheLease) {
  WriteFile(store_ / "f", large_);
  SlowDir& slow = UseSlowBacking({.megabytes_per_second = 20});
  MountTierfs({}, {.ram = "64M", .disk = ""});
  const std::string more = Noise(40 * kMiB, 2);
  WriteAt(OpenPath(mount_ / "f", O_WRONLY), large_.size(), more);
  const auto flush = Start({"flush", mount_});
  ASSERT_TRUE(Eventually([&] { return slow.traffic().written_bytes > 0; }));
  {
    const Fd reader = OpenPath(mount_ / "f", O_RDONLY);
    const Fd copy = OpenPath(backing_ / "f", O_WRONLY | O_TRUNC);
    EXPECT_TRUE(SameBytes(ReadAt(reader, 0, large_.size()), large_));
    WriteAt(copy, 0, large_ + more);
  }
  flush->Wait();
  UnmountTierfs();
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "f"), large_ + more));
}

TEST_F(LeaseTest, ACachedFileOpensWhileTheBackingDirectoryIsSilent) {
  SlowDir& slow = UseSlowBacking();
  Mount();
  WriteFile(mount_ / "f", data_);
  ASSERT_TRUE(Succeeded(Tierfs({"flush", mount_})));
  // Until what is known of it is too old, which a slow machine may not manage at the first try.
  EXPECT_TRUE(Eventually([&] {
    slow.Heal();
    ReadFile(mount_ / "f");
    slow.Stall();
    Process reader({"cat", mount_ / "f"});
    const bool ended = Eventually([&] { return !reader.Running(); }, std::chrono::seconds(2));
    slow.Heal();
    return SameBytes(reader.Wait().out, data_) && ended;
  }));
}

// While someone has it open for writing there is no lease, as on NFS.
TEST_F(LeaseTest, WithoutALeaseTheCommandLineHasTheFileSaved) {
  WriteFile(store_ / "f", large_);
  Mount();
  {
    const Fd writer = OpenPath(backing_ / "f", O_WRONLY);
    EXPECT_TRUE(Succeeded(RunProgram({"cmp", mount_ / "f", backing_ / "f"})));
    EXPECT_TRUE(Succeeded(
        RunProgram({"dd", "if=" + (mount_ / "f").native(), "of=" + (backing_ / "f").native(), "bs=1M"})));
  }
  ExpectOnly(large_);
}

TEST_F(LeaseTest, WithoutALeaseASmallFileIsReadAtItsOpen) {
  const std::string small = Noise(kMiB);
  WriteFile(store_ / "f", small);
  Mount();
  {
    const Fd writer = OpenPath(backing_ / "f", O_WRONLY);
    EXPECT_TRUE(Succeeded(Python("shutil.copy(f, landed)")));
  }
  ExpectOnly(small);
}

TEST_F(LeaseTest, WithoutALeaseACachedFileIsKeptFromACopyThatIsKilledLater) {
  const std::string cached = Noise(2 * kMiB);
  WriteFile(store_ / "f", cached);
  Mount();
  const Fd writer = OpenPath(backing_ / "f", O_WRONLY);
  EXPECT_EQ(
      Python("i = open(f, 'rb'); i.read(); time.sleep(.3); o = open(landed, 'wb'); os.kill(os.getpid(), 9)")
          .status,
      128 + SIGKILL);
  ASSERT_TRUE(IsKept("f.tierfs-saved"));
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "f.tierfs-saved"), cached));
}

}  // namespace
}  // namespace tierfs::test
