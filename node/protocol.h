#pragma once

#include "cli/protocol.h"
#include "cluster/job_protocol.h"

// What the daemons say to each other about their mounts.

namespace tierfs::cli {

void Fields(auto& io, UnmountRequest& request) { io(request.drain, request.busy_patience, request.gives_up); }
void Fields(auto& io, DrainReport& report) { io(report.landed, report.fate, report.volume, report.holders); }

}  // namespace tierfs::cli

namespace tierfs::node {

using cluster::kFirstDaemonMethod;
using cluster::Method;
using cluster::Nothing;

// To rank 0.
inline constexpr Method<cli::DrainReport, cli::UnmountRequest, cluster::Listener> kUnmount{
    kFirstDaemonMethod};
inline constexpr Method<Nothing, cluster::Rank> kUnmountedUnasked{kFirstDaemonMethod + 1};

// To every node. The answer says who uses the mount, and is empty if it is gone.
inline constexpr Method<std::string, Duration /*patience*/, bool /*else detach it*/> kTakeDown{
    kFirstDaemonMethod + 2};
inline constexpr Method<Nothing> kMountAgain{kFirstDaemonMethod + 3};
inline constexpr Method<Nothing> kVacate{kFirstDaemonMethod + 4};
inline constexpr Method<Nothing, bool /*all has landed*/> kExit{kFirstDaemonMethod + 5};

}  // namespace tierfs::node
