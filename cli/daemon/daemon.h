#pragma once

#include <functional>

#include "cli/control/protocol.h"
#include "cli/daemon/volume_setup.h"
#include "cli/state/state_folder.h"

namespace tierfs::cli {

// Told once whether the daemon is serving. Returns false if nobody is left to use it.
using OnStart = std::function<bool(const Result<DaemonStatus>&)>;

// Makes this process, which must have one thread, the daemon: opens the volume, mounts it, and serves the
// control socket until the mount is gone and the drain is over. Exits with 0 only if all has landed.
[[noreturn]] void RunDaemon(const DaemonPlan& plan, StateFolder state, const OnStart& on_start);

}  // namespace tierfs::cli
