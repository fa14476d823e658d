#pragma once

#include <sys/stat.h>

#include <string>
#include <string_view>

#include "base/result.h"

// POSIX ACLs, in the form that they have as extended attributes.

namespace tierfs::fs {

inline constexpr std::string_view kAccessAcl = "system.posix_acl_access";
inline constexpr std::string_view kDefaultAcl = "system.posix_acl_default";

struct AclSummary {
  mode_t permissions = 0;
  bool extended = false;  // It says more than a mode can.
};

// EINVAL if it is malformed.
Result<AclSummary> SummarizeAcl(std::string_view acl);
// The ACL after a chmod to `mode`.
std::string AclWithMode(std::string_view acl, mode_t mode);

}  // namespace tierfs::fs
