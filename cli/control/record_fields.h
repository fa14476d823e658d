#pragma once

#include "cli/report/history/record.h"

// How a mount's record travels, to a command or to rank 0: see net/wire.h.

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
void Fields(auto& io, Choices& it) {
  io(it.lands_at_exit, it.writes_through, it.syncs_to_backing, it.limits_dirty, it.prefetches);
}
void Fields(auto& io, BusyDirectory& it) { io(it.path, it.work, it.trusted); }
void Fields(auto& io, OutwardLink& it) { io(it.path, it.target); }
void Fields(auto& io, Record& it) {
  io(it.nodes, it.age, it.totals, it.landing_bytes_per_second, it.choices, it.history, it.files,
     it.directories, it.outward_links);
}

}  // namespace tierfs::insight
