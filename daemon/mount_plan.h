#pragma once

#include <optional>

#include "cli/mounting/site.h"
#include "cli/state/state_folder.h"

namespace tierfs::cli {

// What a daemon is to do. The state folder and the tiers of `config` are resolved.
struct DaemonPlan {
  std::optional<Site> site;  // None for a recovery, which mounts nothing.
  Config config;
  std::vector<std::string> inherited_files;  // What InheritedFilesIn found in the backing directory.

  // The rest is for a rank that a launcher started.
  Path mountpoint_of_every_rank;  // Absolute, and before {rank} was replaced.
  std::string needed_host;
  bool made_state = false;  // Only known for `recover`.
};

struct PreparedMount {
  DaemonPlan plan;
  StateFolder state;
};

// All that `mount` and `run` do before the daemon starts: check the directories, clear a dead mount, recover
// what dead daemons left, and take the state folder, which by default may be one that was kept.
Result<PreparedMount> PrepareMount(const Invocation& invocation);

// Says which tiers were picked, if the user named none.
void AnnounceTiers(const Config& config, const fs::VolumeStatus& volume);

}  // namespace tierfs::cli
