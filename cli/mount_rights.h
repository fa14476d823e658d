#pragma once

#include "base/result.h"
#include "cli/config.h"

// The three ways to be allowed a mount: privilege, fusermount3, and a user namespace of one's own.

namespace tierfs::cli {

// Whether this process may mount by itself, as root may.
bool HasMountPrivilege();

// The fusermount3 of PATH, or why it would not do.
inline constexpr int kNoMtab = ENODATA;
Result<Path> FindUsableFusermount();

// Whether this process could mount in a user namespace of its own. It forks to try.
Result<> TryOwnNamespace();

// For `run`. If a namespace is the only way, moves this process into one and says so. Its user and group ids
// stay, and the programs that it starts have no privilege. If there is no way at all, the mount will say
// that. The caller must have one thread.
Result<> EnterNamespaceIfNeeded(const Config& config);

// If just one of this user's daemons has a mount that holds `resolved` in such a namespace, moves this
// process there. The caller must have one thread.
bool JoinNamespaceHolding(const Path& resolved);

}  // namespace tierfs::cli
