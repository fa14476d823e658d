#pragma once

#include <functional>
#include <memory>

#include "base/system/fd.h"
#include "cli/control/connection.h"
#include "cli/control/protocol.h"
#include "cli/signals.h"

namespace tierfs::cli {

// The daemon's event loop, on a thread of its own. It reads requests from this user's processes and gives
// each a thread, since any may wait for the backing directory. With no client it has no timer.
class ControlServer {
 public:
  struct Handlers {
    std::function<void(const Request&, const Connection&)> on_request;
    std::function<void(int signal)> on_signal;  // Called on the loop's thread.
  };

  static constexpr size_t kMostClients = 64;  // Others wait to be accepted.

  // `signals` must outlive it.
  ControlServer(Fd listener, const Signals& signals, Handlers handlers);
  // Waits for the requests in progress.
  ~ControlServer();

  // In place of the listener that it has.
  void ListenOn(Fd listener);

 private:
  class Loop;
  std::unique_ptr<Loop> loop_;
};

}  // namespace tierfs::cli
