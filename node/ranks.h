#pragma once

#include "cli/daemon/admin.h"
#include "node/context.h"
#include "node/protocol.h"
#include "placement/engine.h"

namespace tierfs::node {

// On rank 0: answers every node's commands, and reaches all daemons for that.
class Ranks final : private cli::Daemons {
 public:
  // `before_closing` ends this daemon's own use of the volume.
  Ranks(const Context& context, fs::Volume& volume, std::function<void()> before_closing);

 private:
  Result<std::vector<cli::Hindrance>> TakeDown(Duration patience, bool detaches) override;
  Result<> MountAgain() override;
  Result<insight::Record> TakeRecord(insight::Detail detail) override;
  void BeforeLastDrain() override;
  void BeforeClosing() override;
  Result<> Vacate() override;
  void Exit(int status) override;

  Result<insight::Record> SumRecords(insight::Detail detail);
  Nothing NoteUnmounted(Rank rank);

  const Context& context_;
  cluster::RpcEndpoint& rpc_;
  placement::Engine& engine_;
  const std::function<void()> before_closing_;

  IoMutex record_mutex_;
  // From before the last drain, after which the names may be gone.
  std::optional<std::vector<insight::HotFile>> last_files_ PROTECTED_BY(record_mutex_);

  cli::Admin admin_;
  cluster::Service service_;
};

}  // namespace tierfs::node
