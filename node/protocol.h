#pragma once

#include "cli/daemon/daemons.h"
#include "cluster/admin/admin_protocol.h"

// What the daemons say to each other about their mounts.

namespace tierfs::insight {

void Fields(auto& io, TierHistory& it) {
  io(it.name, it.in_memory, it.capacity_bytes, it.peak_bytes, it.full, it.squeezed, it.used_bytes,
     it.dirty_bytes);
}
void Fields(auto& io, History& it) {
  io(it.step, it.length, it.read_bytes, it.written_bytes, it.fetched_bytes, it.landed_bytes, it.blocked_ns,
     it.requests, it.backing_requests, it.tiers);
}
void Fields(auto& io, HotFile& it) { io(it.use, it.path, it.removed, it.size, it.tiers); }
// Its directories and links are empty over many nodes.
void Fields(auto& io, Record& it) {
  io(it.nodes, it.age, it.totals, it.landing_bytes_per_second, it.choices, it.history, it.files);
}

}  // namespace tierfs::insight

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
