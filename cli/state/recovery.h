#pragma once

#include "base/result.h"
#include "cli/config/config.h"
#include "cli/state/state_folder.h"

namespace tierfs::cli {

// The value of --state for a command that needs the folder to exist.
Result<Path> ExistingStateFolder(const Config& config);

// Takes a state folder, and clears the dead mounts that it left. Waits, and says so, while another daemon
// finishes its last drain there.
Result<StateFolder> ClaimStateFolder(const Path& state);

// Lands what the folder holds, without a mount, and keeps nothing. Says what the user must know, and returns
// the exit status.
// With `interruptible`, SIGINT and SIGTERM stop it with a message, and stay blocked afterwards.
Result<int> Recover(StateFolder state, Config config, bool interruptible);

// Recovers what this user's dead daemons left for `backing`, except in `config.state`. Leaves kept
// folders alone.
Result<> RecoverOthers(const Path& backing, const Config& config);

}  // namespace tierfs::cli
