#pragma once

#include <cstddef>
#include <string_view>

// The extended attributes that are tierfs's own. docs/steering.md lists them.
namespace tierfs::fs {

inline constexpr std::string_view kSteeringPrefix = "user.tierfs.";
inline constexpr size_t kLongestSteeringAnswerBytes = 64;

inline bool IsSteeringName(std::string_view xattr) { return xattr.starts_with(kSteeringPrefix); }

// Whether to read it is to do something. Asking for its size, as getfattr does first, must not do it too.
inline bool IsSteeringRequest(std::string_view xattr) {
  if (!IsSteeringName(xattr)) return false;
  xattr.remove_prefix(kSteeringPrefix.size());
  return xattr == "sync" || xattr.starts_with("do:") || xattr.starts_with("start:") ||
         xattr.starts_with("wait:") || xattr.starts_with("next:") || xattr.starts_with("withdraw:");
}

}  // namespace tierfs::fs
