#include "base/system/mount_table.h"

#include <gtest/gtest.h>
#include <sys/sysmacros.h>

#include <algorithm>

namespace tierfs {
namespace {

TEST(MountTable, ReadsEscapesAndTagsAndSkipsNonsense) {
  const std::vector<MountEntry> table = ParseMountTable(
      "nonsense\n"
      "1 2 0:3 / /cut rw - ext4\n"
      "90 27 0:51 /sub /mnt/a\\040b\\012\\134 rw shared:1 master:2 - fuse.tierfs /s\\0401 rw,user_id=7\n");
  ASSERT_EQ(table.size(), 1);
  EXPECT_EQ(table[0].device, makedev(0, 51));
  EXPECT_EQ(table[0].root, "/sub");
  EXPECT_EQ(table[0].point, "/mnt/a b\n\\");
  EXPECT_EQ(table[0].type, "fuse.tierfs");
  EXPECT_EQ(table[0].source, "/s 1");
  EXPECT_EQ(table[0].options, "rw,user_id=7");
}

TEST(MountTable, FindsProc) { EXPECT_GE(std::ranges::count(ReadMountTable(), "proc", &MountEntry::type), 1); }

TEST(MountTable, WithinGoesByWholeNames) {
  EXPECT_TRUE(IsWithin("/a/b", "/a"));
  EXPECT_TRUE(IsWithin("/a", "/a"));
  EXPECT_TRUE(IsWithin("/a", "/"));
  EXPECT_FALSE(IsWithin("/ab", "/a"));
  EXPECT_FALSE(IsWithin("/a", "/a/b"));
}

}  // namespace
}  // namespace tierfs
