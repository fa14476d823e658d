#include "fs/posix/acl.h"

#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>

#include <array>

namespace tierfs::fs {
namespace {

constexpr size_t kHeaderBytes = sizeof(posix_acl_xattr_header);
constexpr size_t kEntryBytes = sizeof(posix_acl_xattr_entry);
// Fields are little-endian, and tags and permissions fit their first byte.
constexpr size_t kPermissionsAt = offsetof(posix_acl_xattr_entry, e_perm);

// The positions of the permissions that stand for the owner, the group class and others in the mode.
struct ModeEntries {
  std::array<size_t, 3> at{};
  bool extended = false;
};

Result<ModeEntries> FindModeEntries(std::string_view acl) {
  if (acl.size() < kHeaderBytes || acl[0] != POSIX_ACL_XATTR_VERSION ||
      (acl.size() - kHeaderBytes) % kEntryBytes != 0) {
    return Error{EINVAL};
  }
  ModeEntries found;
  for (size_t entry = kHeaderBytes; entry < acl.size(); entry += kEntryBytes) {
    const char tag = acl[entry];
    if (tag == ACL_USER_OBJ) found.at[0] = entry + kPermissionsAt;
    if (tag == ACL_MASK || (tag == ACL_GROUP_OBJ && found.at[1] == 0)) found.at[1] = entry + kPermissionsAt;
    if (tag == ACL_OTHER) found.at[2] = entry + kPermissionsAt;
    found.extended = found.extended || tag == ACL_USER || tag == ACL_GROUP || tag == ACL_MASK;
  }
  if (found.at[0] == 0 || found.at[1] == 0 || found.at[2] == 0) return Error{EINVAL};
  return found;
}

}  // namespace

Result<AclSummary> SummarizeAcl(std::string_view acl) {
  const ModeEntries entries = TRY(FindModeEntries(acl));
  AclSummary summary{.extended = entries.extended};
  for (const size_t at : entries.at) summary.permissions = (summary.permissions << 3) | (acl[at] & S_IRWXO);
  return summary;
}

std::string AclWithMode(std::string_view acl, mode_t mode) {
  std::string changed(acl);
  const Result<ModeEntries> entries = FindModeEntries(acl);
  if (!entries) return changed;
  for (size_t who = 0; who < entries->at.size(); ++who) {
    changed[entries->at[who]] = static_cast<char>((mode >> (6 - (3 * who))) & S_IRWXO);
  }
  return changed;
}

}  // namespace tierfs::fs
