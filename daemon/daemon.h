#pragma once

#include <functional>

#include "cli/control/protocol.h"
#include "cli/signals.h"
#include "daemon/ranks.h"
#include "daemon/share.h"

namespace tierfs::cli {

// Told once that the daemon serves. Only rank 0's status has a volume. Returns false if nobody will use the
// daemon or ask it to end, so that it ends by itself.
using OnStart = std::function<bool(const DaemonStatus&)>;

// A daemon's life, which all ranks begin together. It opens its share, mounts it on every node or on none,
// and serves the control socket until the mounts are gone and the drain is over. A recovery is the same with
// no mount.
//
// Returns why it could not start, or the exit status. Without a launcher it exits with that at once. Threads
// may be left, stuck in a backing directory that does not answer, so the process must end by _exit. Only a
// recovery that has landed all leaves none, and leaves a rank its state folder for a mount to follow.
Result<int> RunDaemon(std::unique_ptr<Share> share, StateFolder& state, Ranks& ranks, const Signals& signals,
                      const OnStart& on_start);

}  // namespace tierfs::cli
