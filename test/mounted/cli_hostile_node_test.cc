// A node that deletes the state folder and the pools under a living daemon, or fills the state's disk.

#include <sys/mount.h>
#include <sys/xattr.h>

#include <nlohmann/json.hpp>

#include "test/mounted/cli_test.h"

namespace tierfs::test {
namespace {

using testing::HasSubstr;

class CliWiped : public CliTest {
 protected:
  void Wipe() const {
    for (const Path& folder : {state_, ram_tier_, disk_tier_}) {
      // The daemon may be putting things back already.
      std::error_code ignored;
      remove_all(folder, ignored);
    }
  }

  [[nodiscard]] bool IsPutBack() const {
    return Eventually([&] {
      return exists(state_ / "tierfs.log") &&
             ReadFile(state_ / "tierfs.log").find("it is put back") != std::string::npos;
    });
  }
};

TEST_F(CliWiped, ARunWhoseLastActIsTheWipeLandsAll) {
  const std::string wipe =
      fmt::format("rm -rf {} {}/* {}/*; ", state_.native(), ram_tier_.native(), disk_tier_.native());
  const Outcome outcome =
      Tierfs(RunWords("echo one >a; " + wipe + "echo two >b; exit 7", {"--flush", "exit"}));
  EXPECT_TRUE(Ended(outcome, 7, {"was deleted while in use"}));
  EXPECT_EQ(ReadFile(store_ / "a") + ReadFile(store_ / "b"), "one\ntwo\n");
  ExpectCleanEnd();
}

TEST_F(CliWiped, EverythingLandsUnaskedAndTheCommandsGoOn) {
  ASSERT_TRUE(Succeeded(Tierfs(MountWords({"--flush", "exit"}))));
  WriteFile(mount_ / "before", data_);
  Wipe();
  EXPECT_TRUE(Eventually([&] { return exists(store_ / "before"); }));
  Wipe();
  EXPECT_THAT(Status().at("errors").dump(), HasSubstr(".pool"));
  Wipe();
  EXPECT_TRUE(Refused(Tierfs(Words{"mount", backing_, disk_.Folder("second")} + FolderOptions({.disk = ""})),
                      kFailed, {}));
  WriteFile(mount_ / "after", data_);
  EXPECT_TRUE(Succeeded(Tierfs({"flush", mount_})));
  Wipe();
  EXPECT_TRUE(Succeeded(Tierfs({"unmount", mount_})));
  for (const char* name : {"before", "after"}) EXPECT_TRUE(SameBytes(ReadFile(store_ / name), data_));
  EXPECT_FALSE(Mounted());
}

TEST_F(CliWiped, WhatCouldNotLandOutlivesTheDaemonAgain) {
  SlowDir& slow = UseSlowBacking();
  ASSERT_TRUE(Succeeded(Tierfs(MountWords())));
  slow.RefuseWrites(EDQUOT);
  const std::string large = Noise(12 * kMiB);
  WriteFile(mount_ / "before", large);
  Wipe();
  ASSERT_TRUE(IsPutBack());
  WriteFile(mount_ / "after", data_);
  KillDaemonOf(mount_);
  slow.Heal();
  EXPECT_TRUE(Succeeded(Tierfs(RecoverWords())));
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "before"), large));
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "after"), data_));
  ExpectCleanEnd();
}

TEST_F(CliWiped, WithAFolderThatCannotBeMadeAgainAnFsyncLandsAndTheCommandsGoOn) {
  ASSERT_TRUE(Succeeded(Tierfs(MountWords({"--flush", "exit"}))));
  // One step, so that the daemon finds no gap in which to make the folder.
  WriteFile(disk_ / "obstacle", "");
  ASSERT_EQ(renameat2(AT_FDCWD, state_.c_str(), AT_FDCWD, (disk_ / "obstacle").c_str(), RENAME_EXCHANGE), 0);
  {
    const Fd file = OpenPath(mount_ / "f", O_WRONLY | O_CREAT);
    WriteAt(file, 0, data_);
    ASSERT_EQ(fsync(file.get()), 0);
    EXPECT_TRUE(SameBytes(ReadFile(store_ / "f"), data_));
  }
  WriteFile(mount_ / "g", data_);
  EXPECT_TRUE(Succeeded(Tierfs({"unmount", mount_})));
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "g"), data_));
}

class CliFullStateDisk : public CliTest {
 protected:
  void SetUp() override {
    if (mount("small", small_.c_str(), "tmpfs", 0, "size=48m,mode=700") != 0)
      GTEST_SKIP() << "a small disk needs root";
  }

  [[nodiscard]] Outcome MountWith(const std::string& tier) const {
    return Tierfs(
        {"mount", backing_, mount_, "--state", small_ / "state", "--tier", tier, "--flush", "exit"});
  }

  // Returns how many files were made before the first error.
  [[nodiscard]] int MakeFilesUntil(int error) const {
    for (int made = 0; made < 5000; ++made) {
      const int code = ErrnoOf(mknod((mount_ / std::to_string(made)).c_str(), S_IFREG | 0644, 0));
      if (code == 0) continue;
      EXPECT_EQ(code, error);
      return made;
    }
    ADD_FAILURE() << "no error came";
    return 0;
  }

  const Path small_ = disk_.Folder("small");
};

TEST_F(CliFullStateDisk, NewWorkIsRefusedWhileOldWorkLandsAndAllGoesOnWhenThereIsRoom) {
  ASSERT_TRUE(Succeeded(MountWith("ram:64M:" + ram_tier_.native())));
  WriteFile(mount_ / "before", data_);
  RunShell("cat /dev/zero >filler", small_);
  const int made = MakeFilesUntil(ENOSPC);
  EXPECT_FALSE(exists(mount_ / std::to_string(made)));
  EXPECT_EQ(ErrnoOf(open((mount_ / "before").c_str(), O_WRONLY | O_TRUNC)), ENOSPC);
  EXPECT_THAT(Status().at("errors").dump(), HasSubstr("the disk of the state folder is full"));
  EXPECT_TRUE(Succeeded(Tierfs({"flush", mount_})));
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "before"), data_));

  remove(small_ / "filler");
  WriteFile(mount_ / "after", data_);
  EXPECT_EQ(Status().at("error_count"), 0);
  EXPECT_TRUE(Succeeded(Tierfs({"unmount", mount_})));
  EXPECT_EQ(ListNames(store_).size(), made + 2);
}

TEST_F(CliFullStateDisk, OnceTheReserveIsSpentAChangeThatFailsHasNoEffect) {
  ASSERT_TRUE(Succeeded(MountWith("ram:64M:" + ram_tier_.native())));
  const Path file = mount_ / "f";
  const Path other = mount_ / "g";
  WriteFile(file, data_);
  create_directory(mount_ / "d");
  {
    const Fd open_file = OpenPath(file, O_WRONLY);
    RunShell("cat /dev/zero >filler", small_);
    std::string value;
    int error = 0;
    for (int round = 0; error == 0 && round < 1000; ++round) {
      const std::string next = std::to_string(round) + Noise(60 * kKiB);
      error = ErrnoOf(setxattr((mount_ / "d").c_str(), "user.x", next.data(), next.size(), 0));
      if (error == 0) value = next;
    }
    EXPECT_EQ(error, ENOSPC);
    const struct stat before = Stat(file);
    for (const int code :
         {ErrnoOf(rename(file.c_str(), other.c_str())), ErrnoOf(link(file.c_str(), other.c_str())),
          ErrnoOf(symlink("f", other.c_str())), ErrnoOf(unlink(file.c_str())),
          ErrnoOf(rmdir((mount_ / "d").c_str())), ErrnoOf(chmod(file.c_str(), 0400)),
          ErrnoOf(truncate(file.c_str(), 1)), ErrnoOf(utimensat(AT_FDCWD, file.c_str(), nullptr, 0)),
          ErrnoOf(fallocate(open_file.get(), 0, 0, kGiB)),
          ErrnoOf(removexattr((mount_ / "d").c_str(), "user.x"))}) {
      EXPECT_EQ(code, ENOSPC);
    }
    remove(small_ / "filler");
    EXPECT_EQ(ListNames(mount_), (Words{"d", "f"}));
    EXPECT_EQ(Timestamp::From(Stat(file).st_ctim), Timestamp::From(before.st_ctim));
    std::string found(64 * kKiB, '\0');
    ASSERT_EQ(getxattr((mount_ / "d").c_str(), "user.x", found.data(), found.size()), value.size());
    EXPECT_TRUE(found.starts_with(value));
  }
  EXPECT_TRUE(Eventually([&] { return removexattr((mount_ / "d").c_str(), "user.x") == 0; }));
  EXPECT_EQ(ErrnoOf(rename(file.c_str(), other.c_str())), 0);
  EXPECT_TRUE(Succeeded(Tierfs({"unmount", mount_})));
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "g"), data_));
}

TEST_F(CliFullStateDisk, ATierOnTheSameDiskLeavesRoomForTheRecords) {
  ASSERT_TRUE(Succeeded(MountWith("disk:48M:" + small_.native())));
  const std::string large = Noise(64 * kMiB);
  WriteFile(mount_ / "large", large);
  for (int file = 0; file < 1000; ++file) WriteFile(mount_ / std::to_string(file), "x");
  EXPECT_TRUE(Succeeded(Tierfs({"unmount", mount_})));
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "large"), large));
}

}  // namespace
}  // namespace tierfs::test
