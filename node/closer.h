#pragma once

#include <optional>
#include <set>

#include "base/env/mutex.h"
#include "node/protocol.h"
#include "node/share.h"

namespace tierfs::node {

// Ends a job's mounts, from rank 0: all of them, or none.
class Closer {
 public:
  // `vacate` removes this rank's own share, which goes last.
  Closer(const Context& context, cluster::Head& head, std::function<Result<>()> vacate);

  // Does nothing once the head has begun to finish.
  void WithHead(const std::function<void(cluster::Head&)>& use);

 private:
  using OnProgress = std::function<bool(const fs::FlushProgress&)>;

  Result<cli::DrainReport> Unmount(const cli::UnmountRequest& request, const OnProgress& on_progress);
  Result<insight::Record> JobRecord(insight::Detail detail);
  // With none, if the nodes cannot give it.
  cli::DrainReport WithRecord(cli::DrainReport report);
  // Returns what keeps a mount up, on each node where anything does.
  Result<std::vector<Hindrance>> TakeDown(const cli::UnmountRequest& request) REQUIRES(mutex_);
  Result<> NoteUnmounted(Rank rank);
  Result<cli::DrainReport> End(const fs::FlushRequest& request, const OnProgress& on_progress)
      REQUIRES(mutex_);
  Result<> Vacate();
  // Returns `outcome`.
  Result<cli::DrainReport> Dismiss(bool landed, Result<cli::DrainReport> outcome) REQUIRES(mutex_);

  const Context& context_;
  cluster::RpcEndpoint& rpc_;
  cluster::Head& head_;
  const std::function<Result<>()> vacate_;
  IoMutex mutex_;  // Held for the whole of an unmount.
  std::set<Rank> unmounted_ PROTECTED_BY(mutex_);
  std::optional<Result<cli::DrainReport>> ended_
      PROTECTED_BY(mutex_);  // The outcome, which a second unmount is told too.
  IoMutex head_mutex_;       // After `mutex_`. Guards the next.
  bool head_finishing_ PROTECTED_BY(head_mutex_) = false;
  cluster::Service service_;
};

}  // namespace tierfs::node
