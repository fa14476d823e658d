#pragma once

#include <sys/types.h>

#include <vector>

#include "base/result.h"
#include "cli/config/config.h"

// This user's state folders on this node, so that a mount can find what dead daemons left. Each is a
// symbolic link in a private folder, which goes with its last link.

namespace tierfs::cli {

Result<> Register(const Path& backing, const Path& state);
void Unregister(const Path& state);

// Both drop the entries whose folder is gone.
std::vector<Path> RegisteredStates();
std::vector<Path> RegisteredStates(const Path& backing);

struct OthersState {
  uid_t user = 0;
  Path path;
};
// Those of other users, which only root can see. A user can put any path there.
std::vector<OthersState> StatesOfOtherUsers();

}  // namespace tierfs::cli
