#include "metad/namespace/write_tally.h"

#include <gtest/gtest.h>

namespace tierfs::metad {
namespace {

TEST(WriteTally, CountsOnlyFromItsBeginningUntilTheInodeIsLookedAt) {
  Inode inode{.attrs = {.size = 10, .allocated_bytes = 10}};
  const auto tally = std::make_shared<WriteTally>();
  EXPECT_FALSE(tally->Add({.size = 15, .new_bytes = 5}));

  WriteTally::Begin(inode, tally);
  EXPECT_TRUE(tally->Add({.size = 20, .new_bytes = 10, .appends = true}));
  EXPECT_TRUE(tally->Add({.size = 100, .new_bytes = 5}));
  EXPECT_TRUE(tally->End(inode));
  EXPECT_EQ(inode.attrs.size, 100);
  EXPECT_EQ(inode.attrs.allocated_bytes, 25);
  EXPECT_FALSE(inode.writing.only_appends);

  EXPECT_FALSE(tally->Add({.size = 200}));
  EXPECT_FALSE(tally->End(inode));
}

}  // namespace
}  // namespace tierfs::metad
