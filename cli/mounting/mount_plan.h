#pragma once

#include "cli/daemon/volume_setup.h"
#include "cli/state/state_folder.h"

namespace tierfs::cli {

struct PreparedMount {
  DaemonPlan plan;
  StateFolder state;
};

// All that `mount` and `run` do before the daemon starts: check the directories, clear a dead mount, recover
// what dead daemons left, and take the state folder, which by default may be one that was kept.
Result<PreparedMount> PrepareMount(const Path& backing, const Path& mountpoint, Config config);

// Says which tiers were picked, if the user named none.
void AnnounceTiers(const Config& config, const fs::VolumeStatus& volume);

}  // namespace tierfs::cli
