#pragma once

#include "daemon/mount_plan.h"

namespace tierfs::cli {

// The value of --state for a command that needs the folder to exist.
Result<Path> ExistingStateFolder(const Config& config);

// Takes a state folder, and clears the dead mounts that it left. Waits, and says so, while another daemon
// finishes its last drain there.
Result<StateFolder> ClaimStateFolder(const Path& state);

// For a daemon that mounts nothing and keeps nothing: it lands what `config.state` holds, and ends.
DaemonPlan RecoveryPlan(Config config);

// Runs such a daemon for a folder of one node. Says what the user must know, and returns the exit status.
// With `interruptible`, SIGINT and SIGTERM stop it with a message, and stay blocked afterwards.
Result<int> Recover(StateFolder state, Config config, bool interruptible);

// Recovers what this user's dead daemons left for `backing`, except in `config.state`. Leaves kept
// folders alone.
Result<> RecoverOthers(const Path& backing, const Config& config);

// Lands what each of this user's dead daemons left on this node, and goes on past those that fail. Leaves
// kept folders alone. Returns the exit status.
int RecoverAll(const Config& config);

}  // namespace tierfs::cli
