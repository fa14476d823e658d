#include "fs/posix/acl.h"

#include <gtest/gtest.h>
#include <linux/posix_acl.h>

namespace tierfs::fs {
namespace {

std::string Acl(std::initializer_list<std::pair<char, char>> tags_and_permissions) {
  std::string acl("\2\0\0\0", 4);
  for (const auto& [tag, permissions] : tags_and_permissions) acl += {tag, 0, permissions, 0, 1, 2, 3, 4};
  return acl;
}

std::string Plain(char owner, char group, char others) {
  return Acl({{ACL_USER_OBJ, owner}, {ACL_GROUP_OBJ, group}, {ACL_OTHER, others}});
}

std::string Masked(char owner, char mask, char others) {
  return Acl(
      {{ACL_USER_OBJ, owner}, {ACL_USER, 7}, {ACL_GROUP_OBJ, 1}, {ACL_MASK, mask}, {ACL_OTHER, others}});
}

TEST(Acl, ThreeEntriesSayNoMoreThanAMode) {
  const AclSummary summary = *SummarizeAcl(Plain(7, 5, 1));
  EXPECT_EQ(summary.permissions, 0751U);
  EXPECT_FALSE(summary.extended);
  EXPECT_EQ(AclWithMode(Plain(7, 5, 1), S_IFREG | S_ISUID | 0640), Plain(6, 4, 0));
}

TEST(Acl, TheMaskStandsForTheGroup) {
  const AclSummary summary = *SummarizeAcl(Masked(6, 4, 0));
  EXPECT_EQ(summary.permissions, 0640U);
  EXPECT_TRUE(summary.extended);
  EXPECT_EQ(AclWithMode(Masked(6, 4, 0), 0725), Masked(7, 2, 5));
}

TEST(Acl, AMalformedOneIsRefusedAndNeverChanged) {
  const std::string whole = Masked(6, 4, 0);
  std::vector<std::string> malformed = {whole + '\0', '\1' + whole.substr(1),
                                        Acl({{ACL_GROUP_OBJ, 4}, {ACL_OTHER, 4}}),
                                        Acl({{ACL_USER_OBJ, 4}, {ACL_OTHER, 4}})};
  for (size_t size = 0; size < whole.size(); ++size) malformed.push_back(whole.substr(0, size));
  for (const std::string& acl : malformed) {
    EXPECT_EQ(SummarizeAcl(acl).code(), EINVAL) << acl.size();
    EXPECT_EQ(AclWithMode(acl, 0777), acl);
  }
}

}  // namespace
}  // namespace tierfs::fs
