#pragma once

#include "cluster/protocol.h"
#include "fs/volume.h"

// What the nodes of a job say to each other for the commands that work on all of it.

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
void Fields(auto& io, VolumeStatus& it) {
  io(it.io_engine, it.tiers, it.dirty_bytes, it.pending_files, it.backing_read_bytes,
     it.backing_written_bytes, it.backing_requests);
  io(it.held_removals, it.held_bytes, it.problems, it.problem_count, it.scratch_bytes, it.hit_bytes,
     it.miss_bytes);
  io(it.promoted_bytes, it.demoted_bytes, it.prefetch, it.nodes);
}
void Fields(auto& io, NodeShare& share) { io(share.rank, share.host, share.bytes); }
void Fields(auto& io, FileLocation& it) {
  io(it.path, it.size, it.dirty_bytes, it.tier_bytes, it.mode, it.policy, it.pinned_to, it.rules, it.nodes);
}
void Fields(auto& io, FileHeat::Segment& it) {
  io(it.offset, it.length, it.score, it.references, it.tier, it.predecessor);
}
void Fields(auto& io, FileHeat& heat) { io(heat.path, heat.size, heat.segments); }
void Fields(auto& io, StageRequest& request) { io(request.action, request.paths, request.tier); }
void Fields(auto& io, StageOutcome& it) { io(it.files, it.bytes, it.whole, it.remarks); }
void Fields(auto& io, FlushRequest& it) {
  io(it.paths, it.timeout, it.removals_first, it.discard_lost, it.declares);
}

}  // namespace tierfs::fs

namespace tierfs::cluster {

// Whom rank 0 tells how a command is getting on.
struct Listener {
  Rank rank = 0;
  uint64_t ticket = 0;
};

struct Drained {
  bool landed = false;
  fs::VolumeStatus status;  // Without tiers and nodes. Its problems include the files that are still open.
};
void Fields(auto& io, Drained& drained) { io(drained.landed, drained.status); }

struct Located {
  std::vector<std::string> tier_names;
  std::vector<fs::FileLocation> files;
};
void Fields(auto& io, Located& located) { io(located.tier_names, located.files); }

// A file, and the parts of it that one node was last known to hold.
struct Subject {
  FileId file = metad::kNoFile;
  uint64_t size = 0;
  std::vector<uint64_t> parts;
};
void Fields(auto& io, Subject& subject) { io(subject.file, subject.size, subject.parts); }

// What it holds of that file.
struct Holding {
  std::vector<uint64_t> tier_bytes;
  uint64_t dirty_bytes = 0;
  std::string pinned_to;
  std::vector<fs::FileHeat::Segment> heat;
};
void Fields(auto& io, Holding& it) { io(it.tier_bytes, it.dirty_bytes, it.pinned_to, it.heat); }

struct Holdings {
  std::string host;
  std::vector<std::string> tier_names;
  std::vector<Holding> files;  // As they were before anything was done to them.
};
void Fields(auto& io, Holdings& holdings) { io(holdings.host, holdings.tier_names, holdings.files); }

enum class Errand : uint8_t { kCount, kHeat, kEvict, kUnpin };

struct Staged {
  uint64_t bytes = 0;
  bool out_of_room = false;
};

// To rank 0.
inline constexpr Method<fs::VolumeStatus> kJobStatus{80};
inline constexpr Method<Drained, fs::FlushRequest, Listener> kDrain{81};
inline constexpr Method<Nothing, Text, Listener> kWhere{82};
inline constexpr Method<Nothing, Text, Listener> kHeatmap{83};
inline constexpr Method<fs::StageOutcome, fs::StageRequest, Listener> kStage{84};
inline constexpr Method<Nothing> kHurry{85};

// To every node.
inline constexpr Method<bool /*go on*/, uint64_t /*ticket*/, Text> kHear{90};
inline constexpr Method<fs::VolumeStatus> kNodeStatus{91};
inline constexpr Method<uint64_t> kDirtyBytes{92};
inline constexpr Method<Holdings, Errand, std::vector<Subject>> kVisit{93};
inline constexpr Method<Staged, Wanted, Text /*tier*/, bool /*pin*/> kLoad{94};
inline constexpr Method<Nothing> kPublishEagerly{95};

// Tells a listener something, and returns whether it wants to hear more.
bool Report(RpcEndpoint& rpc, Listener listener, const auto& news) {
  const Result<bool> go_on = Call(rpc, listener.rank, kHear, listener.ticket, Pack(news));
  return go_on && *go_on;
}

// The daemon's own begin here.
inline constexpr uint8_t kFirstDaemonMethod = 128;

}  // namespace tierfs::cluster
