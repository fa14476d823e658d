#pragma once

#include "cluster/protocol.h"
#include "fs/admin/data_service.h"

// What rank 0 asks of every node, as the data service of the job's volume.
namespace tierfs::fs {

void Fields(auto& io, Problem& problem) { io(problem.kind, problem.path, problem.message); }
void Fields(auto& io, DeviceStatus& it) {
  io(it.dir, it.capacity_bytes, it.used_bytes, it.latency_ns, it.read_bytes_per_second,
     it.write_bytes_per_second);
}
void Fields(auto& io, TierStatus& it) {
  io(it.name, it.dir, it.in_memory, it.capacity_bytes, it.used_bytes, it.dirty_bytes, it.read_bytes,
     it.written_bytes);
  io(it.pinned_bytes, it.devices, it.compression_saved_bytes, it.dedup_saved_bytes);
}
void Fields(auto& io, NodeStatus& it) {
  io(it.host, it.pid, it.tiers, it.dirty_bytes, it.borrowed_bytes, it.sent_messages, it.sent_bytes);
}
// Only what one node knows.
void Fields(auto& io, VolumeStatus& it) {
  io(it.dirty_bytes, it.backing_read_bytes, it.backing_written_bytes, it.backing_requests, it.problems,
     it.problem_count, it.scratch_bytes, it.hit_bytes, it.miss_bytes);
  io(it.promoted_bytes, it.demoted_bytes, it.prefetch, it.preload, it.nodes);
}
void Fields(auto& io, FileHeat::Segment& it) {
  io(it.offset, it.length, it.score, it.references, it.tier, it.predecessor);
}
void Fields(auto& io, Holding& it) { io(it.tiers, it.dirty_bytes, it.evicted_bytes, it.obstacle, it.heat); }
void Fields(auto& io, Holdings::Tier& it) {
  io(it.name, it.capacity_bytes, it.pin_allowance_bytes, it.pinned_space_bytes);
}
void Fields(auto& io, Holdings& it) { io(it.host, it.tiers, it.files); }

}  // namespace tierfs::fs

namespace tierfs::cluster {

// A file, and the parts of it that one node was last known to hold.
struct Subject {
  fs::FoundFile file;
  metad::StoredPolicy file_policy;
  std::vector<uint64_t> parts;
};
void Fields(auto& io, Subject& subject) { io(subject.file, subject.file_policy, subject.parts); }

inline constexpr Method<fs::VolumeStatus> kNodeStatus{91};
inline constexpr Method<fs::DataService::Flow> kFlow{92};
inline constexpr Method<fs::Holdings, fs::Errand, std::vector<Subject>> kVisit{93};
// Of a part, or else of the base.
inline constexpr Method<placement::Loader::Loaded, uint64_t /*part*/, Base, fs::LoadOrder> kLoad{94};
inline constexpr Method<Nothing> kPublishEagerly{95};
inline constexpr Method<Nothing, std::optional<Range> /*unpinned*/, std::vector<Subject>> kFollowPolicies{96};

// The daemon's own begin here.
inline constexpr uint8_t kFirstDaemonMethod = 128;

}  // namespace tierfs::cluster
