#pragma once

#include "base/result.h"
#include "cli/config/config.h"

// The three ways to be allowed a mount: privilege, fusermount3, and a user namespace of one's own.

namespace tierfs::cli {

// Whether this process may mount by itself, as root may.
bool HasMountPrivilege();

// The fusermount3 of PATH, or why it would not do.
inline constexpr int kNoMtab = ENODATA;
Result<Path> FindUsableFusermount();

// Whether this process could mount in a user namespace of its own. It forks to try.
Result<> TryOwnNamespace();

// For `run`. Moves this process into a namespace and says why, or returns false if there is no such way. Its
// user and group ids stay, and the programs that it starts have no privilege. The caller must have one
// thread.
Result<bool> EnterNamespaceSince(std::string_view reason, const Config& config);
// Likewise, if fusermount3 plainly will not do. If there is no way at all, the mount will say that.
Result<> EnterNamespaceIfNeeded(const Config& config, const Path& mountpoint);
// Also true for the programs that such a process starts.
bool IsInOwnNamespace();

// If just one of this user's daemons has a mount that holds `resolved` in such a namespace, moves this
// process there. The caller must have one thread.
bool JoinNamespaceHolding(const Path& resolved);

}  // namespace tierfs::cli
