#pragma once

#include <memory>
#include <stop_token>
#include <string>
#include <vector>

#include "base/env/blocking.h"
#include "cli/control/protocol.h"

namespace tierfs::cli {

// What keeps a node's mount up. Both are empty if it is gone.
struct Hindrance {
  std::string holders;
  std::string refusal;
};

// All daemons of a mount, as the one that has the names sees them. On one node, that is itself.
class Daemons {
 public:
  virtual ~Daemons() = default;

  // As the functions of Front. The answers are in the order of the nodes.
  virtual Result<std::vector<Hindrance>> TakeDown(Duration patience, bool detaches) = 0;
  virtual Result<> MountAgain() = 0;

  virtual Result<insight::Record> TakeRecord(insight::Detail detail) = 0;
  // Around work that no request of a program starts.
  virtual void NoteOwnWork() {}

  // The steps of the end. Scratch files are about to go, with their names.
  virtual void BeforeLastDrain() = 0;
  // Only if all has landed: the volume is about to close, and then the rest is to go or be kept.
  virtual void BeforeClosing() = 0;
  virtual Result<> Vacate() = 0;
  // Whoever asked has been told.
  virtual void Exit(int status) = 0;
};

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

}  // namespace tierfs::cli
