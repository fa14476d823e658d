#pragma once

#include "cli/control/connection.h"
#include "cli/daemon/daemons.h"

namespace tierfs::cli {

// A command at this daemon's control socket.
class LocalAsker final : public Asker {
 public:
  // `identity` is this daemon's status, but for the volume's.
  LocalAsker(const Connection& client, DaemonStatus identity, uint32_t node)
      : client_(client), identity_(std::move(identity)), node_(node) {}

  [[nodiscard]] bool Tell(const Reply& reply, const std::stop_token& stop) const override;
  [[nodiscard]] bool Show(const Reply& progress) const override;
  [[nodiscard]] std::unique_ptr<BlockingObserver> Watch() const override;
  [[nodiscard]] uint32_t node() const override { return node_; }

 private:
  [[nodiscard]] DaemonStatus AsSeenHere(const DaemonStatus& status) const;

  const Connection& client_;
  const DaemonStatus identity_;
  const uint32_t node_;
};

}  // namespace tierfs::cli
