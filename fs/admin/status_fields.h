#pragma once

#include "fs/volume.h"

// How what a volume tells of itself travels, to a command or to rank 0: see net/wire.h.

namespace tierfs::fs {

void Fields(auto& io, Problem& it) { io(it.kind, it.path, it.message); }
void Fields(auto& io, DeviceStatus& it) {
  io(it.dir, it.capacity_bytes, it.used_bytes, it.latency_ns, it.read_bytes_per_second,
     it.write_bytes_per_second);
}
void Fields(auto& io, TierStatus& it) {
  io(it.name, it.dir, it.in_memory, it.capacity_bytes, it.used_bytes, it.dirty_bytes, it.read_bytes,
     it.written_bytes, it.pinned_bytes, it.devices, it.compression_saved_bytes, it.dedup_saved_bytes);
}
void Fields(auto& io, NodeStatus& it) {
  io(it.host, it.pid, it.tiers, it.dirty_bytes, it.borrowed_bytes, it.sent_messages, it.sent_bytes);
}
void Fields(auto& io, VolumeStatus& it) {
  io(it.io_engine, it.tiers, it.dirty_bytes, it.pending_files, it.backing_read_bytes,
     it.backing_written_bytes, it.backing_requests, it.held_removals, it.held_bytes, it.problems,
     it.problem_count, it.scratch_bytes, it.hit_bytes, it.miss_bytes, it.promoted_bytes, it.demoted_bytes,
     it.prefetch, it.preload, it.nodes, it.rank, it.pending_pipelines);
}
void Fields(auto& io, FileHeat::Segment& it) {
  io(it.offset, it.length, it.score, it.references, it.tier, it.predecessor);
}

}  // namespace tierfs::fs
