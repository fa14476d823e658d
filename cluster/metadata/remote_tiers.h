#pragma once

#include <absl/container/flat_hash_map.h>

#include <map>

#include "base/env/mutex.h"
#include "base/env/thread.h"
#include "cluster/protocol.h"
#include "metad/layout/layouts.h"
#include "metad/namespace/namespace.h"
#include "placement/cache/hierarchy.h"
#include "placement/writeback/schedule/backlog.h"

namespace tierfs::cluster {

// The nodes' tiers, for the volume on rank 0.
class RemoteTiers final : public placement::FarTiers {
 public:
  RemoteTiers(RpcEndpoint& rpc, metad::Namespace& names, metad::Layouts& layouts,
              placement::Hierarchy& hierarchy, placement::Backlog& backlog);
  ~RemoteTiers() override;

  Result<Extents> Land(FileId file, uint64_t ino, const Extents& extents) override;
  Result<> Harden(const Extents& extents) override;
  Result<Extents> Missing(const Extents& extents) override;
  void Release(Extents dropped, Extents landed) override;
  void NoteLanded(FileId file) override;
  void NoteErased(FileId file) override;

  Result<Surveyed> Survey(const Extents& extents);
  // Returns once the nodes have heard of all that was released before.
  Result<> Settle();
  // Before the volume closes.
  void Stop();
  // How often the file has landed.
  uint64_t LandingsOf(FileId file);
  // Adds those counts to the files' epochs, so that the next job can tell which copies are out of date.
  Result<> RecordLandings();

 private:
  struct Released {
    Extents dropped;
    Extents landed;
  };

  void Run();

  RpcEndpoint& rpc_;
  metad::Namespace& names_;
  metad::Layouts& layouts_;
  placement::Hierarchy& hierarchy_;
  placement::Backlog& backlog_;
  IoMutex sending_mutex_;  // Before `mutex_`.
  Mutex mutex_;
  Condition released_;
  std::map<Rank, Released> waiting_ PROTECTED_BY(mutex_);
  bool needs_sync_ PROTECTED_BY(mutex_) = false;
  bool stopping_ PROTECTED_BY(mutex_) = false;
  absl::flat_hash_map<FileId, uint64_t> landings_ PROTECTED_BY(mutex_);
  Thread thread_;
};

}  // namespace tierfs::cluster
