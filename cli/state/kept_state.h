#pragma once

#include <optional>

#include "cli/mounting/site.h"
#include "cli/state/state_folder.h"

// State folders that a mount with --keep left for the next one.

namespace tierfs::cli {

// Takes the newest idle one of this user's for the site's backing directory, if there is any.
std::optional<StateFolder> AdoptKeptState(const Site& site);

// Likewise for a job of many nodes: the state folder of every rank. `usual` if that has something here, or no
// job has kept any.
Path PreferKeptJob(const Path& usual, const Site& site);

// `usual`, or a folder beside it while a mount at another mountpoint has adopted that one.
Path AvoidAdopted(const Path& usual, const Site& site);

}  // namespace tierfs::cli
