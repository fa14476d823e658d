#pragma once

#include "cluster/protocol.h"
#include "fs/admin/data_service.h"
#include "fs/admin/status_fields.h"

// What rank 0 asks of every node, as the data service of the job's volume.
namespace tierfs::fs {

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
