// Modes, owners, times, xattrs and free space.

#include <sys/statvfs.h>
#include <sys/xattr.h>

#include <array>

#include "base/env/clock.h"
#include "test/mounted/posix_test.h"

namespace tierfs::test {
namespace {

int SetTimes(const Path& path, Timestamp atime, Timestamp mtime) {
  const std::array times{atime.ToTimespec(), mtime.ToTimespec()};
  return ErrnoOf(utimensat(AT_FDCWD, path.c_str(), times.data(), AT_SYMLINK_NOFOLLOW));
}

Timestamp Mtime(const Path& path) { return Timestamp::From(Stat(path).st_mtim); }

int SetXattr(const Path& path, const char* name, const std::string& value, int flags = 0) {
  return ErrnoOf(setxattr(path.c_str(), name, value.data(), value.size(), flags));
}

TEST_P(PosixTest, ModesFollowUmaskAndChmod) {
  ASSERT_TRUE(Succeeded(RunShell(
      "umask 027; mkdir dir sticky; touch file setuid; chmod 1777 sticky; chmod 4711 setuid", At("."))));
  EXPECT_EQ(Stat(At("dir")).st_mode, S_IFDIR | 0750);
  EXPECT_EQ(Stat(At("file")).st_mode, S_IFREG | 0640);
  EXPECT_EQ(Stat(At("sticky")).st_mode, S_IFDIR | 01777);
  EXPECT_EQ(Stat(At("setuid")).st_mode, S_IFREG | 04711);
}

TEST_P(PosixTest, ReadOnlyFileInAReadOnlyDirectoryLands) {
  create_directory(At("dir"));
  WriteAt(OpenPath(At("dir/file"), O_WRONLY | O_CREAT, 0444), 0, "data");
  ASSERT_EQ(ErrnoOf(chmod(At("dir").c_str(), 0555)), 0);
  EXPECT_TRUE(Lands("dir/file", "data"));
}

TEST_P(PosixTest, OwnersAreKeptAndASetgidDirectoryGivesItsGroup) {
  if (geteuid() != 0) GTEST_SKIP() << "Only root may give files away.";
  ASSERT_TRUE(Succeeded(RunShell(R"(
    mkdir shared; touch file; ln -s file soft
    chown 1001:1002 file; chown -h 1003:1004 soft; chgrp 1005 shared; chmod 2775 shared
    touch shared/file; mkdir shared/dir)",
                                 At("."))));
  EXPECT_EQ(RunShell("stat -c %u:%g file soft shared/file shared/dir", At(".")).out,
            "1001:1002\n1003:1004\n0:1005\n0:1005\n");
  EXPECT_NE(Stat(At("shared/dir")).st_mode & S_ISGID, 0);
}

TEST_P(PosixTest, TimesKeepTheirNanosecondsThroughLanding) {
  const Timestamp atime{1'000'000'000, 1};
  const Timestamp mtime{1'234'567'890, 999'999'999};
  create_directory(At("dir"));
  WriteFile(At("dir/file"), Noise(2 * kMiB));
  create_symlink(Path("file"), At("dir/soft"));
  for (const char* name : {"dir/file", "dir/soft", "dir"}) {
    ASSERT_EQ(SetTimes(At(name), atime, mtime), 0);
    EXPECT_EQ(Timestamp::From(Stat(At(name)).st_atim), atime) << name;
  }
  Restart();
  for (const char* name : {"dir/file", "dir/soft", "dir"}) EXPECT_EQ(Mtime(At(name)), mtime) << name;
}

TEST_P(PosixTest, TimesBefore1970AndAfter2038AreKept) {
  for (const int64_t seconds : {int64_t{-1'000'000}, int64_t{4'000'000'000}}) {
    const Path path = At(std::to_string(seconds));
    WriteFile(path, "data");
    ASSERT_EQ(SetTimes(path, {seconds, 5}, {seconds, 5}), 0);
    EXPECT_EQ(Mtime(path), (Timestamp{seconds, 5}));
  }
}

TEST_P(PosixTest, OnlyChangesToContentsMoveTheMtime) {
  const Timestamp long_ago{1'000'000'000, 0};
  create_directory(At("dir"));
  WriteFile(At("file"), "data");
  for (const char* name : {"dir", "file"}) ASSERT_EQ(SetTimes(At(name), long_ago, long_ago), 0);

  ASSERT_EQ(ErrnoOf(chmod(At("file").c_str(), 0600)), 0);
  rename(At("file"), At("dir/file"));
  EXPECT_EQ(ReadFile(At("dir/file")), "data");
  EXPECT_EQ(Mtime(At("dir/file")), long_ago);
  EXPECT_GT(Mtime(At("dir")), long_ago);

  WriteAt(OpenPath(At("dir/file"), O_WRONLY), 0, "x");
  EXPECT_GT(Mtime(At("dir/file")), long_ago);
}

TEST_P(PosixTest, XattrsAreSetListedAndRemoved) {
  const Path file = At("file");
  const std::string binary = Noise(1000);
  WriteFile(file, "data");
  ASSERT_EQ(SetXattr(file, "user.binary", binary), 0);
  ASSERT_EQ(SetXattr(file, "user.doomed", "x"), 0);
  Restart();
  ASSERT_EQ(SetXattr(file, "user.empty", "", XATTR_CREATE), 0);
  EXPECT_EQ(SetXattr(file, "user.binary", "x", XATTR_CREATE), EEXIST);
  EXPECT_EQ(SetXattr(file, "user.absent", "x", XATTR_REPLACE), ENODATA);
  EXPECT_EQ(ErrnoOf(removexattr(file.c_str(), "user.doomed")), 0);
  EXPECT_EQ(ErrnoOf(removexattr(file.c_str(), "user.doomed")), ENODATA);

  char too_small = 0;
  EXPECT_EQ(getxattr(file.c_str(), "user.binary", nullptr, 0), binary.size());
  EXPECT_EQ(ErrnoOf(getxattr(file.c_str(), "user.binary", &too_small, 1)), ERANGE);
  EXPECT_EQ(ErrnoOf(listxattr(file.c_str(), &too_small, 1)), ERANGE);
  EXPECT_EQ(Xattrs(file), (std::map<std::string, std::string>{{"user.binary", binary}, {"user.empty", ""}}));
}

TEST_P(PosixTest, AclAndModeFollowEachOther) {
  ASSERT_TRUE(Succeeded(RunShell("touch file; chmod 600 file; setfacl -m u:1001:rw file", At("."))));
  EXPECT_EQ(Stat(At("file")).st_mode, S_IFREG | 0660);
  EXPECT_EQ(RunShell("chmod 640 file; getfacl -cnE file", At(".")).out,
            "user::rw-\nuser:1001:rw-\ngroup::---\nmask::r--\nother::---\n\n");
}

TEST_P(PosixTest, DefaultAclOverridesTheUmask) {
  ASSERT_TRUE(Succeeded(RunShell(R"(
    mkdir shared; setfacl -d --set u::rwx,u:1001:rwx,g::rx,o::- shared
    umask 077; mkdir shared/dir; touch shared/dir/file)",
                                 At("."))));
  EXPECT_EQ(RunShell("getfacl -cnE shared/dir/file", At(".")).out,
            "user::rw-\nuser:1001:rwx\ngroup::r-x\nmask::rw-\nother::---\n\n");
}

TEST_P(PosixTest, DfShowsTheBackingDirectoryAndNotTheTiers) {
  struct statvfs shown{};
  struct statvfs backing{};
  ASSERT_EQ(ErrnoOf(statvfs(At(".").c_str(), &shown)), 0);
  ASSERT_EQ(ErrnoOf(statvfs(store_.c_str(), &backing)), 0);
  EXPECT_EQ(shown.f_blocks * shown.f_frsize, backing.f_blocks * backing.f_frsize);
  EXPECT_GT(shown.f_bavail * shown.f_frsize, 24 * kMiB);
  EXPECT_LE(shown.f_bavail, shown.f_blocks);
  EXPECT_EQ(shown.f_namemax, 255);
}

}  // namespace
}  // namespace tierfs::test
