// Backing directories that cannot be written, in whole or in part, and --read-only.

#include <fcntl.h>
#include <sys/mount.h>
#include <sys/xattr.h>

#include "test/mounted/cli_test.h"

namespace tierfs::test {
namespace {

// The store's folder "data" is a read-only file system.
class ReadOnly : public CliTest {
 protected:
  void SetUp() override {
    if (geteuid() != 0) GTEST_SKIP() << "a bind mount needs root";
    std::filesystem::create_directories(data_set_ / "empty");
    WriteFile(data_set_ / "f", "input");
    ASSERT_TRUE(Succeeded(RunProgram({"mount", "--bind", "-o", "ro", data_set_, data_set_})));
  }
  ~ReadOnly() override { umount2(data_set_.c_str(), MNT_DETACH); }

  static void ExpectEveryChangeRefused(const Path& folder) {
    const auto at = [&](const char* name) { return (folder / name).native(); };
    const std::string file = at("f");
    EXPECT_EQ(ReadFile(file), "input");
    EXPECT_EQ(ErrnoOf(open(at("new").c_str(), O_WRONLY | O_CREAT, 0644)), EROFS);
    for (const int flags : {O_WRONLY, O_RDWR | O_APPEND, O_RDONLY | O_TRUNC})
      EXPECT_EQ(ErrnoOf(open(file.c_str(), flags)), EROFS);
    EXPECT_EQ(ErrnoOf(mkdir(at("new").c_str(), 0755)), EROFS);
    EXPECT_EQ(ErrnoOf(mkfifo(at("new").c_str(), 0644)), EROFS);
    EXPECT_EQ(ErrnoOf(symlink("f", at("new").c_str())), EROFS);
    EXPECT_EQ(ErrnoOf(link(file.c_str(), at("new").c_str())), EROFS);
    EXPECT_EQ(ErrnoOf(rename(file.c_str(), at("new").c_str())), EROFS);
    EXPECT_EQ(ErrnoOf(unlink(file.c_str())), EROFS);
    EXPECT_EQ(ErrnoOf(rmdir(at("empty").c_str())), EROFS);
    EXPECT_EQ(ErrnoOf(truncate(file.c_str(), 0)), EROFS);
    for (const std::string& path : {file, folder.native()}) {
      EXPECT_EQ(ErrnoOf(chmod(path.c_str(), 0700)), EROFS);
      EXPECT_EQ(ErrnoOf(chown(path.c_str(), 1, 1)), EROFS);
      EXPECT_EQ(ErrnoOf(utimensat(AT_FDCWD, path.c_str(), nullptr, 0)), EROFS);
      EXPECT_EQ(ErrnoOf(setxattr(path.c_str(), "user.a", "b", 1, 0)), EROFS);
    }
  }

  [[nodiscard]] Words ScratchRule() const {
    WriteFile(disk_ / "rules.toml", "[[rule]]\nmatch = \"*.tmp\"\nmode = \"scratch\"\n");
    return {"--config", disk_ / "rules.toml", "--timeout", "1s"};
  }

  const Path data_set_ = store_ / "data";
};

TEST_F(ReadOnly, TheWritablePartWorksAndTheRestRefusesAtOnce) {
  MountTierfs();
  ExpectEveryChangeRefused(mount_ / "data");
  WriteFile(mount_ / "output", "result");
  EXPECT_EQ(ErrnoOf(rename((mount_ / "output").c_str(), (mount_ / "data/output").c_str())), EROFS);
  UnmountTierfs();
  EXPECT_EQ(ReadFile(store_ / "output"), "result");
}

TEST_F(ReadOnly, TheOptionRefusesEveryChangeAndStillPrefetches) {
  std::filesystem::create_directory(store_ / "empty");
  WriteFile(store_ / "f", "input");
  MountTierfs({"--read-only"});
  EXPECT_TRUE(Succeeded(Tierfs({"pin", mount_})));
  ExpectEveryChangeRefused(mount_);
  EXPECT_EQ(ErrnoOf(access(mount_.c_str(), W_OK)), EROFS);
  UnmountTierfs();
}

TEST_F(ReadOnly, ScratchWorksThereAndSwapsToTheWritablePart) {
  MountTierfs(ScratchRule(), {.ram = "2M", .disk = ""});
  const Path scratch = mount_ / "data/work.tmp";
  std::filesystem::create_directory(scratch);
  WriteFile(scratch / "large", data_);
  std::filesystem::rename(scratch, mount_ / "data/other.tmp");
  const Path large = mount_ / "data/other.tmp/large";
  DropPageCache(large);
  EXPECT_TRUE(SameBytes(ReadFile(large), data_));
  // None of these could ever land.
  EXPECT_EQ(ErrnoOf(rename(large.c_str(), (mount_ / "data/kept").c_str())), EROFS);
  EXPECT_EQ(ErrnoOf(setxattr(large.c_str(), "user.tierfs.mode", "async", 5, 0)), EROFS);
  EXPECT_TRUE(Ended(Tierfs({"flush", large}), kFailed, {"Read-only file system"}));
  WriteFile(mount_ / "data/small.tmp", "x");
  EXPECT_EQ(ErrnoOf(unlink((mount_ / "data/small.tmp").c_str())), 0);
  UnmountTierfs();
  EXPECT_EQ(ListNames(store_), Words{"data"});
}

TEST_F(ReadOnly, ScratchWithNowhereToSwapGetsNoSpace) {
  backing_ = data_set_;
  MountTierfs(ScratchRule(), {.ram = "2M", .disk = ""});
  EXPECT_TRUE(Ended(RunShell("head -c 8M /dev/zero > large.tmp", mount_), 1, {"No space left"}));
  UnmountTierfs();
}

}  // namespace
}  // namespace tierfs::test
