#pragma once

#include "cli/control/protocol.h"
#include "cluster/admin/job_protocol.h"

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

void Fields(auto& io, UnmountRequest& request) { io(request.drain, request.busy_patience, request.gives_up); }
void Fields(auto& io, DrainReport& report) {
  io(report.landed, report.fate, report.volume, report.holders, report.record, report.dropped_scratch_bytes,
     report.busy_time, report.refusal);
}

}  // namespace tierfs::cli

namespace tierfs::node {

using cluster::kFirstDaemonMethod;
using cluster::Method;
using cluster::Nothing;

// To rank 0.
inline constexpr Method<cli::DrainReport, cli::UnmountRequest, cluster::Listener> kUnmount{
    kFirstDaemonMethod};
inline constexpr Method<Nothing, cluster::Rank> kUnmountedUnasked{kFirstDaemonMethod + 1};
inline constexpr Method<insight::Record, insight::Detail> kJobRecord{kFirstDaemonMethod + 6};

// What keeps a node's mount up. Both are empty if it is gone.
struct Hindrance {
  std::string holders;
  std::string refusal;
};
void Fields(auto& io, Hindrance& hindrance) { io(hindrance.holders, hindrance.refusal); }

// To every node.
inline constexpr Method<Hindrance, Duration /*patience*/, bool /*else detach it*/> kTakeDown{
    kFirstDaemonMethod + 2};
inline constexpr Method<Nothing> kMountAgain{kFirstDaemonMethod + 3};
inline constexpr Method<Nothing> kVacate{kFirstDaemonMethod + 4};
inline constexpr Method<Nothing, bool /*all has landed*/> kExit{kFirstDaemonMethod + 5};
inline constexpr Method<insight::Record, insight::Detail> kNodeRecord{kFirstDaemonMethod + 7};

}  // namespace tierfs::node
