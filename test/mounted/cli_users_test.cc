// An ordinary user's mount, and other users in root's.

#include <fmt/core.h>

#include "test/mounted/cli_test.h"

namespace tierfs::test {
namespace {

namespace files = std::filesystem;

constexpr uid_t kNobody = 65534;

class CliUsers : public CliTest {
 protected:
  void SetUp() override {
    if (geteuid() != 0) GTEST_SKIP() << "acting as another user needs root";
    files::permissions(disk_.path(), files::perms(0755));
    files::copy_file(BuiltProgram("tierfs"), disk_ / "tierfs");
  }

  [[nodiscard]] Outcome AsNobody(const std::string& script, const Words& wrapper = {}) const {
    const std::string id = std::to_string(kNobody);
    return RunProgram(
        wrapper + Words{"setpriv", "--reuid", id, "--regid", id, "--clear-groups", "bash", "-ec", script},
        {.working_dir = disk_.path()});
  }

  // In a mount namespace of its own, where /dev/fuse is open to all, as it is on most machines.
  [[nodiscard]] Outcome AsNobodyWithFuse(const std::string& script) const {
    for (const Path& folder : {store_, mount_}) EXPECT_EQ(chown(folder.c_str(), kNobody, kNobody), 0);
    return AsNobody(
        script, {"unshare", "--mount", "sh", "-ec",
                 "rm -f fuse; mknod -m 666 fuse c 10 229; mount --bind fuse /dev/fuse; exec \"$@\"", "sh"});
  }
};

TEST_F(CliUsers, AnOrdinaryUserRunsCrashesAndRecovers) {
  EXPECT_TRUE(Succeeded(AsNobodyWithFuse(R"sh(
      ./tierfs mount store mount --flush exit
      mkdir mount/d; echo x > mount/d/f; chmod 444 mount/d/f; chmod 555 mount/d
      kill -KILL "$(./tierfs status mount | sed -n 's/.*(pid \([0-9]*\),.*/\1/p')"
      while stat -f mount; do sleep 0.02; done
      ./tierfs run store mount -- cp mount/d/f mount/g
      ./tierfs mount store mount
      busy=0; (cd mount; ../tierfs unmount .; exit) || busy=$?
      ./tierfs unmount mount
      test $busy = 1 && ! mountpoint mount)sh")));
  EXPECT_EQ(ReadFile(store_ / "g"), "x\n");
  EXPECT_EQ(Stat(store_ / "d").st_mode & 0777U, 0555);
  EXPECT_EQ(Stat(store_ / "d/f").st_mode & 0777U, 0444);
}

TEST_F(CliUsers, UnwritableDirectoriesAreRefused) {
  const Path roots = disk_.Folder("roots");
  for (const Path& folder : {store_, mount_}) ASSERT_EQ(chown(folder.c_str(), kNobody, kNobody), 0);
  for (const char* arguments : {"store mount --tier t:8M:roots", "store mount --state roots/state"}) {
    EXPECT_TRUE(Refused(AsNobody(std::string("./tierfs mount ") + arguments), kFailed,
                        {roots, "Permission denied", "write"}));
  }
}

TEST_F(CliUsers, AnotherUsersDataSetIsReadAndTakesScratch) {
  WriteFile(disk_.Folder("roots") / "input", "data");
  WriteFile(disk_ / "rules.toml", "[[rule]]\nmatch = \"*.tmp\"\nmode = \"scratch\"\n");
  const std::string job =
      R"sh(bash -ec 'cd "$0"; cp input a.tmp; grep data a.tmp; touch out || echo refused')sh";
  for (const char* folders : {"roots mount", "roots"}) {
    const Outcome outcome = AsNobodyWithFuse(
        fmt::format("set -- {}; ./tierfs run \"$@\" --config rules.toml -- {} \"${{@: -1}}\"", folders, job));
    EXPECT_TRUE(Ended(outcome, 0, {"Permission denied"})) << folders;
    EXPECT_EQ(outcome.out, "data\nrefused\n");
  }
  EXPECT_TRUE(Ended(AsNobodyWithFuse("./tierfs run roots mount --config rules.toml -- chmod 777 mount"), 1,
                    {"not permitted"}));
  EXPECT_TRUE(Refused(AsNobodyWithFuse("./tierfs mount roots"), kFailed, {"MOUNTPOINT of your own"}));
}

TEST_F(CliUsers, PrefetchNamesAClosedDirectoryAndLoadsTheRest) {
  for (const char* name : {"closed", "open"}) {
    files::create_directory(store_ / name);
    WriteFile(store_ / name / "f", "input");
  }
  files::permissions(store_ / "closed", files::perms(0700));
  const Outcome outcome = AsNobodyWithFuse(
      "./tierfs run store mount -- sh -c '! ./tierfs prefetch mount && ./tierfs where mount/open/f'");
  EXPECT_TRUE(Ended(outcome, 0, {"closed: Permission denied"}));
  EXPECT_THAT(outcome.out, testing::HasSubstr("ram 5 B"));
}

TEST_F(CliUsers, ByDefaultOthersAreKeptOut) {
  MountTierfs();
  WriteFile(mount_ / "f", "secret");
  EXPECT_TRUE(Ended(AsNobody("cat mount/f"), 1, {"Permission denied"}));
  EXPECT_TRUE(Ended(AsNobody("cat tier/*"), 1, {"Permission denied"}));
  EXPECT_TRUE(Refused(AsNobody("./tierfs unmount mount"), kFailed, {"another user's"}));
  // Even if the modes were loosened, the daemon would not listen.
  files::permissions(state_, files::perms(0755));
  files::permissions(state_ / "tierfs.sock", files::perms(0666));
  EXPECT_TRUE(Succeeded(AsNobody(R"(/usr/bin/python3 -c '
import socket
s = socket.socket(socket.AF_UNIX); s.connect("state/tierfs.sock"); s.settimeout(8); assert s.recv(1) == b""')")));
  UnmountTierfs();
}

TEST_F(CliUsers, WithAllowOtherTheUsualPermissionsHold) {
  MountTierfs({"--allow-other"});
  ASSERT_TRUE(Succeeded(RunShell(R"(
      echo secret > private; chmod 600 private
      mkdir -m 1777 shared; echo root > shared/roots
      echo a > setid; chmod 6777 setid)",
                                 mount_)));
  EXPECT_TRUE(Ended(AsNobody("cat mount/private"), 1, {"Permission denied"}));
  EXPECT_TRUE(Ended(AsNobody("touch mount/new"), 1, {"Permission denied"}));
  EXPECT_TRUE(Ended(AsNobody("rm -f mount/shared/roots"), 1, {"not permitted"}));
  EXPECT_TRUE(
      Succeeded(AsNobody("mkdir mount/shared/d; echo mine > mount/shared/d/f; echo b >> mount/setid")));
  EXPECT_EQ(Stat(mount_ / "setid").st_mode & 07777U, 0777);
  UnmountTierfs();
  EXPECT_EQ(Stat(store_ / "shared/d").st_uid, kNobody);
  EXPECT_EQ(Stat(store_ / "shared/d/f").st_uid, kNobody);
  EXPECT_EQ(Stat(store_ / "shared/d/f").st_gid, kNobody);
  EXPECT_EQ(Stat(store_ / "setid").st_mode & 07777U, 0777);
}

}  // namespace
}  // namespace tierfs::test
