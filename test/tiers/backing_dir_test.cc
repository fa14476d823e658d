#include "tiers/backing/backing_dir.h"

#include <gtest/gtest.h>
#include <sched.h>
#include <sys/mount.h>

#include <algorithm>

#include "base/bytes.h"
#include "test/support/files.h"
#include "test/support/noise.h"
#include "test/support/slow_dir.h"
#include "test/tiers/child.h"

namespace tierfs::tiers {
namespace {

using Names = std::vector<std::string>;

void ExpectRenameKeepsItsPromise(const BackingDir& root, const test::Path& store) {
  test::WriteFile(store / "a", "first");
  test::WriteFile(store / "b", "second");
  for (int round = 0; round < 2; ++round) {
    EXPECT_EQ(root.Rename("a", root, "b", false).code(), EEXIST);
    EXPECT_EQ(root.Rename("a", root, "c", false).code(), 0);
    EXPECT_EQ(root.Rename("c", root, "a", false).code(), 0);
  }
  EXPECT_EQ(test::ReadFile(store / "b"), "second");
  EXPECT_EQ(root.Rename("a", root, "b", true).code(), 0);
  EXPECT_EQ(test::ReadFile(store / "b"), "first");
  EXPECT_EQ(root.Rename("a", root, "b", true).error().context, "rename");
}

void ExpectHoleReadsAsZeros(const BackingDir& root, const test::Path& store) {
  std::string data = test::Noise(2 * kMiB);
  test::WriteFile(store / "holed", data);
  const BackingFile file = *root.OpenFile("holed", O_RDWR);
  ASSERT_EQ(file.PunchHole(1001, 10 * kMiB).code(), 0);
  std::fill(data.begin() + 1001, data.end(), '\0');
  EXPECT_TRUE(test::SameBytes(test::ReadFile(store / "holed"), data));
}

class BackingDirTest : public testing::Test {
 protected:
  const test::TempDir dir_;
  const test::Path top_ = dir_.Folder("top");
  const BackingDir root_ = *BackingDir::OpenRoot(top_);
};

TEST_F(BackingDirTest, MakesListsAndRemovesEveryType) {
  ASSERT_EQ(root_.MakeDir("dir", 0700).code(), 0);
  ASSERT_EQ(root_.MakeSpecial("fifo", S_IFIFO | 0600, 0).code(), 0);
  ASSERT_EQ(root_.MakeSymlink("link", "\xff far away").code(), 0);
  ASSERT_EQ(root_.OpenFile("file", O_WRONLY | O_CREAT | O_EXCL, 0600).code(), 0);
  ASSERT_EQ(root_.Link("file", *root_.OpenDir("dir"), "same").code(), 0);
  EXPECT_EQ(root_.Stat("file")->st_nlink, 2);
  EXPECT_EQ(*root_.ReadLink("link"), "\xff far away");

  Names names;
  ASSERT_TRUE(root_.List([&](const BackingDir::Entry& entry) {
    EXPECT_EQ(entry.ino, root_.Stat(names.emplace_back(entry.name))->st_ino);
    return true;
  }));
  std::ranges::sort(names);
  EXPECT_EQ(names, (Names{"dir", "fifo", "file", "link"}));
  for (const std::string& name : names) EXPECT_EQ(root_.SyncAttrs(name).code(), 0) << name;
  EXPECT_EQ(root_.Sync().code(), 0);
  EXPECT_GT(root_.Space()->f_blocks, 0);

  EXPECT_EQ(root_.RemoveDir("dir").code(), ENOTEMPTY);
  EXPECT_EQ(root_.OpenDir("dir")->Unlink("same").code(), 0);
  EXPECT_EQ(root_.RemoveDir("dir").code(), 0);
  EXPECT_EQ(root_.Stat("dir").code(), ENOENT);
  EXPECT_EQ(root_.Stat("dir").error().context, "");
}

TEST_F(BackingDirTest, OpensOnlyRegularFiles) {
  ASSERT_TRUE(root_.MakeDir("dir", 0700) && root_.MakeSpecial("fifo", S_IFIFO | 0600, 0));
  for (const int flags : {O_RDONLY, O_WRONLY}) {
    EXPECT_EQ(root_.OpenFile("dir", flags).code(), ESTALE);
    EXPECT_EQ(root_.OpenFile("fifo", flags).code(), ESTALE);
  }
  EXPECT_EQ(fcntl(root_.OpenFile("file", O_RDWR | O_CREAT, 0600)->fd(), F_GETFL) & O_NONBLOCK, 0);
}

TEST_F(BackingDirTest, NeverLeavesTheTree) {
  test::WriteFile(dir_ / "outside", "precious");
  const struct stat before = test::Stat(dir_ / "outside");
  ASSERT_TRUE(root_.MakeSymlink("file", dir_ / "outside") && root_.MakeSymlink("dir", dir_.path()));
  EXPECT_EQ(root_.OpenFile("file", O_WRONLY | O_CREAT | O_TRUNC, 0600).code(), ESTALE);
  EXPECT_EQ(root_.OpenDir("dir").code(), ENOTDIR);
  EXPECT_EQ(root_.SetAttrs("file", {.mode = 0, .mtime = Timestamp{5, 0}}).code(), 0);
  EXPECT_FALSE(root_.SetAttrs("file", {.xattrs = {{"user.a", "b"}}}).ok());
  EXPECT_EQ(root_.Stat("file")->st_mtime, 5);
  for (const char* name : {"..", "dir/outside", "/", ""}) EXPECT_EQ(root_.Stat(name).code(), EINVAL) << name;

  EXPECT_EQ(test::ReadFile(dir_ / "outside"), "precious");
  EXPECT_EQ(test::Stat(dir_ / "outside").st_mode, before.st_mode);
  EXPECT_EQ(test::Stat(dir_ / "outside").st_mtime, before.st_mtime);
  EXPECT_FALSE(test::Xattrs(dir_ / "outside").contains("user.a"));
}

TEST_F(BackingDirTest, SetsAttributesAsAnOrdinaryUser) {
  ASSERT_EQ(chmod(top_.c_str(), 0777), 0);
  EXPECT_TRUE(test::PassesInChild([&] {
    ASSERT_TRUE(test::BecomeOrdinaryUser());
    const BackingFile file = *root_.OpenFile("file", O_WRONLY | O_CREAT, 0600);
    const AttrUpdate update{.xattrs = {{"user.kept", std::string("a\0b", 3)}, {"user.absent", std::nullopt}},
                            .gid = getegid(),
                            .mode = 04444,
                            .mtime = Timestamp{1'000'000'000, 7}};
    ASSERT_EQ(file.SetAttrs(update).code(), 0);
    EXPECT_EQ(file.Stat()->st_mode, S_IFREG | 04444);
    EXPECT_EQ(Timestamp::From(file.Stat()->st_mtim), update.mtime);
    EXPECT_EQ(root_.ReadXattrs("file")->at("user.kept"), std::string("a\0b", 3));

    ASSERT_EQ(root_.SetAttrs("file", {.mode = 0}).code(), 0);
    EXPECT_EQ(root_.SyncAttrs("file").code(), 0);
    EXPECT_EQ(root_.ReadXattrs("file").code(), 0);

    ASSERT_EQ(root_.MakeDir("dir", 0700).code(), 0);
    const BackingDir closed = *root_.OpenDir("dir");
    EXPECT_EQ(closed.SetAttrs(".", {.mode = 0}).code(), 0);
    EXPECT_EQ(closed.Stat(".")->st_mode & ACCESSPERMS, 0);
    EXPECT_EQ(closed.Sync().code(), 0);
    EXPECT_EQ(closed.SetAttrs(".", {.mode = 0700}).code(), 0);
  }));
}

TEST_F(BackingDirTest, SeesUnderAMountOverItsPath) {
  if (!test::PassesInChild([] { _exit(unshare(CLONE_NEWNS) == 0 ? 0 : 1); })) {
    GTEST_SKIP() << "needs the right to mount";
  }
  test::WriteFile(top_ / "under", "");
  EXPECT_TRUE(test::PassesInChild([&] {
    ASSERT_EQ(unshare(CLONE_NEWNS), 0);
    ASSERT_EQ(mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr), 0);
    const BackingDir root = *BackingDir::OpenRoot(top_);
    ASSERT_EQ(mount("cover", top_.c_str(), "tmpfs", 0, ""), 0);
    Names names;
    EXPECT_TRUE(root.List([&](const auto& entry) { return !names.emplace_back(entry.name).empty(); }));
    EXPECT_EQ(names, Names{"under"});
    EXPECT_EQ(root.SetAttrs(".", {.mode = 0751}).code(), 0);
  }));
  EXPECT_EQ(test::Stat(top_).st_mode & ALLPERMS, 0751);
}

TEST_F(BackingDirTest, TruncatesAndSeeks) {
  const BackingFile file = *root_.OpenFile("file", O_RDWR | O_CREAT, 0600);
  ASSERT_EQ(file.Truncate(5 * kGiB).code(), 0);
  EXPECT_EQ(file.Stat()->st_size, 5 * kGiB);
  EXPECT_EQ(file.Seek(5 * kGiB, SEEK_DATA).code(), ENXIO);
  EXPECT_EQ(file.Sync().code(), 0);
}

TEST_F(BackingDirTest, RenamesAndPunchesOnALocalDisk) {
  ExpectRenameKeepsItsPromise(root_, top_);
  ExpectHoleReadsAsZeros(root_, top_);
}

TEST_F(BackingDirTest, RenamesAndPunchesOnAFarFileSystem) {
  const test::SlowDir slow(top_, dir_.Folder("far"));
  const BackingDir far = *BackingDir::OpenRoot(dir_ / "far");
  ExpectRenameKeepsItsPromise(far, top_);
  ExpectHoleReadsAsZeros(far, top_);
}

}  // namespace
}  // namespace tierfs::tiers
