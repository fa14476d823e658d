#pragma once

#include "base/env/blocking.h"
#include "cli/control/connection.h"

namespace tierfs::cli {

// Whoever sent a request, on this node or another.
class Asker {
 public:
  virtual ~Asker() = default;

  // False if it has left. Waits for one that does not read only until `stop` is requested.
  [[nodiscard]] virtual bool Tell(const Reply& reply, const std::stop_token& stop) const = 0;
  // Likewise, but one that does not read misses it.
  [[nodiscard]] virtual bool Show(const Reply& progress) const = 0;
  // While it lives, the core's long waits on this thread end when the asker leaves.
  [[nodiscard]] virtual std::unique_ptr<BlockingObserver> Watch() const { return nullptr; }
  [[nodiscard]] virtual uint32_t node() const { return 0; }
};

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
