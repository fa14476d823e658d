#pragma once

#include <filesystem>
#include <string>
#include <string_view>

#include "base/result.h"
#include "base/system/fd.h"

// fusermount3, the set-user-id program that mounts and unmounts for ordinary users. It is run without a
// shell, and what it prints comes back in the error.
namespace tierfs::fs::fuse {

// The error of a mount that fusermount3 refuses for where it is, and that a user namespace would allow.
inline constexpr int kRefusedPlace = EMEDIUMTYPE;

// Makes any bytes safe as the value of one mount option.
std::string EscapeOption(std::string_view value);

// Returns the FUSE device of the new mount.
Result<Fd> MountAsUser(const std::filesystem::path& mountpoint, const std::string& options);
Result<> UnmountAsUser(const std::filesystem::path& mountpoint, bool lazy);
// Whether it is older than 3.17, and so looks for the mountpoint as root when it unmounts.
bool UnmountsAsRoot();

// The cause and the remedy, on one line, for what a failed fusermount3 printed.
Error ExplainFusermount(std::string_view output);

}  // namespace tierfs::fs::fuse
