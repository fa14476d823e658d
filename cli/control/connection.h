#pragma once

#include <functional>
#include <stop_token>
#include <string_view>

#include "base/result.h"
#include "base/system/fd.h"
#include "cli/config/config.h"
#include "cli/control/protocol.h"

namespace tierfs::cli {

// One end of a stream between a command and a daemon.
class Connection {
 public:
  explicit Connection(Fd socket) : socket_(std::move(socket)) {}

  // To the daemon of a state folder. ECONNREFUSED if there is none. If the socket of a living mount was
  // deleted, waits for the daemon to make another.
  static Result<Connection> Open(const Path& state);

  // Waits for a peer that does not read only until `stop` is requested.
  Result<> Send(std::string_view frame, const std::stop_token& stop = {}) const;
  // ECONNRESET if the daemon went away. An Error that it sent comes back as the result's.
  Result<Reply> Receive() const;
  // Whether Receive would find something, after waiting up to `patience`.
  [[nodiscard]] bool Readable(Duration patience) const;
  [[nodiscard]] bool Writable() const;
  [[nodiscard]] bool PeerGone() const;

  // Receives a reply that must be of this type.
  template <typename Body>
  Result<Body> Expect() const {
    Reply reply = TRY(Receive());
    if (Body* body = std::get_if<Body>(&reply)) return std::move(*body);
    return Error{.code = EPROTO, .context = "the daemon's answer"};
  }

  [[nodiscard]] int fd() const { return socket_.get(); }

 private:
  Fd socket_;
};

// Makes the control socket of a state folder, in place of a dead daemon's.
Result<Fd> Listen(const Path& state);

// For a daemon whose state folder was deleted and cannot be made again. The socket has an abstract name.
Result<Fd> ListenWithoutFolder(const Path& state);

// Whether the process at the other end is this user's.
bool IsSameUser(int socket);

// Connects and sends.
Result<Connection> Ask(const Path& state, const Request& request);

// Also waits for the answer to begin. ETIMEDOUT if the daemon is there and takes longer than `patience`.
Result<Connection> AskAndAwait(const Path& state, const Request& request, Duration patience);

Result<DaemonStatus> AskStatus(const Path& state, Duration patience);

// For a request that is answered by batches, until one is `last`. An error of `visit` ends it.
template <typename Batch>
Result<> AskForBatches(const Path& state, const Request& request,
                       const std::function<Result<>(Batch&)>& visit) {
  const Connection connection = TRY(Ask(state, request));
  while (true) {
    Batch batch = TRY(connection.Expect<Batch>());
    TRY(visit(batch));
    if (batch.last) return {};
  }
}

}  // namespace tierfs::cli
