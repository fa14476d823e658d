#pragma once

#include <functional>
#include <memory>

#include "cli/signals.h"
#include "daemon/mount_plan.h"
#include "net/transport.h"

namespace tierfs::cli {

// Makes this process a rank of a job. The ranks recover what a dead job left, and then mount, if the plan has
// a site. Rank 0 tells the command that started the launcher how that went. `prepare` is called while there
// is no thread of ours, so it may fork.
[[noreturn]] void RunRank(std::unique_ptr<cluster::Transport> transport, const Signals& signals,
                          const std::function<Result<PreparedMount>(cluster::Rank)>& prepare);

}  // namespace tierfs::cli
