#pragma once

#include "cli/control/record_fields.h"
#include "cli/daemon/daemons.h"
#include "cluster/admin/admin_protocol.h"

// What the daemons say to each other about their mounts.

namespace tierfs::cli {

void Fields(auto& io, Hindrance& hindrance) { io(hindrance.holders, hindrance.refusal); }

}  // namespace tierfs::cli

namespace tierfs::node {

using cluster::kFirstDaemonMethod;
using cluster::Method;
using cluster::Nothing;

// To rank 0. Requests and replies travel as they do over the control socket.
inline constexpr Method<Nothing, cluster::Rank, uint64_t /*ticket*/, std::string> kCommand{
    kFirstDaemonMethod};
inline constexpr Method<Nothing, cluster::Rank> kUnmountedUnasked{kFirstDaemonMethod + 1};
inline constexpr Method<Nothing> kHurry{kFirstDaemonMethod + 2};

// To the node whose command it is.
inline constexpr Method<bool /*it is still there*/, uint64_t /*ticket*/, std::string, bool /*only progress*/>
    kReply{kFirstDaemonMethod + 3};

// To every node.
inline constexpr Method<cli::Hindrance, Duration /*patience*/, bool /*else detach it*/> kTakeDown{
    kFirstDaemonMethod + 4};
inline constexpr Method<Nothing> kMountAgain{kFirstDaemonMethod + 5};
inline constexpr Method<Nothing> kVacate{kFirstDaemonMethod + 6};
inline constexpr Method<Nothing, bool /*all has landed*/> kExit{kFirstDaemonMethod + 7};
inline constexpr Method<insight::Record, insight::Detail> kNodeRecord{kFirstDaemonMethod + 8};

}  // namespace tierfs::node
