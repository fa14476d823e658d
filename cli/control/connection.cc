#include "cli/control/connection.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <algorithm>

#include "base/env/thread.h"
#include "base/units.h"
#include "cli/errors.h"
#include "cli/mounting/mounts.h"
#include "cli/paths.h"
#include "cli/state/state_folder.h"

namespace tierfs::cli {
namespace {

using namespace std::chrono_literals;

// Goes through the folder's descriptor, since its path may be longer than an address holds.
int AtAddress(int (*call)(int, const sockaddr*, socklen_t), const Fd& socket, const Fd& folder) {
  sockaddr_un address{.sun_family = AF_UNIX};
  fmt::format_to_n(address.sun_path, sizeof address.sun_path - 1, "/proc/self/fd/{}/{}", folder.get(),
                   kSocketName);
  return call(socket.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address);
}

// Anybody may take such a name, so both ends check who the other is.
int AtAbstractAddress(int (*call)(int, const sockaddr*, socklen_t), const Fd& socket, const Path& state) {
  sockaddr_un address{.sun_family = AF_UNIX};
  fmt::format_to_n(&address.sun_path[1], sizeof address.sun_path - 1, "tierfs-{}-{}", geteuid(),
                   Digest(state.native()));
  return call(socket.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address);
}

Fd NewSocket() { return Fd(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0)); }

Fd OpenFolder(const Path& path) { return Fd(open(path.c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC)); }

// Zero, or why not.
int Connect(const Fd& socket, const Path& state) {
  constexpr Duration kNewSocketPatience = 30s;
  for (const Instant deadline = Clock::Now() + kNewSocketPatience;; SleepFor(50ms)) {
    const Fd folder = OpenFolder(state);
    if (folder.valid() && AtAddress(connect, socket, folder) == 0) return 0;
    const int code = errno == ENOTDIR ? ENOENT : errno;
    if (code != ENOENT || Clock::Now() >= deadline || !HasLivingMount(state)) return code;
    if (AtAbstractAddress(connect, socket, state) == 0) return 0;
  }
}

bool Poll(int fd, int16_t events, Duration patience) {
  pollfd watched{.fd = fd, .events = events};
  const auto milliseconds = static_cast<int>(std::chrono::ceil<std::chrono::milliseconds>(patience).count());
  return TEMP_FAILURE_RETRY(poll(&watched, 1, milliseconds)) > 0;
}

Error NotYours(const Path& state) {
  return Fail(EACCES, "the daemon of {} is another user's; run the command as that user", state.native());
}

Result<std::string> ReceiveExactly(int socket, size_t size) {
  std::string bytes(size, '\0');
  for (size_t done = 0; done < size;) {
    const ssize_t count = TEMP_FAILURE_RETRY(recv(socket, &bytes[done], size - done, 0));
    if (count <= 0) return Fail(ECONNRESET, "the daemon ended before it answered");
    done += static_cast<size_t>(count);
  }
  return bytes;
}

}  // namespace

Result<Connection> Connection::Open(const Path& state) {
  Fd socket = NewSocket();
  const int code = socket.valid() ? Connect(socket, state) : errno;
  if (code == 0) {
    if (!IsSameUser(socket.get())) return NotYours(state);
    return Connection(std::move(socket));
  }
  if (code == EACCES) return NotYours(state);
  if (code != ECONNREFUSED && code != ENOENT)
    return Error{code, "cannot reach the daemon of " + state.native()};
  return Fail(ECONNREFUSED, "the daemon is not running; mount again, or land what it left with: {}",
              HowToRecover(state));
}

Result<> Connection::Send(std::string_view frame, const std::stop_token& stop) const {
  while (!frame.empty()) {
    const ssize_t count = send(fd(), frame.data(), frame.size(), MSG_NOSIGNAL | MSG_DONTWAIT);
    if (count >= 0) {
      frame.remove_prefix(static_cast<size_t>(count));
    } else if ((errno != EAGAIN && errno != EINTR) || stop.stop_requested()) {
      return Fail(ECONNRESET, "the other end of the control socket went away");
    } else {
      Poll(fd(), POLLOUT, 100ms);
    }
  }
  return {};
}

Result<Reply> Connection::Receive() const {
  const std::string header = TRY(ReceiveExactly(fd(), kFrameHeaderBytes));
  const size_t size = TRY(DecodePayloadSize(header));
  const std::string payload = TRY(ReceiveExactly(fd(), size));
  Reply reply = TRY(DecodeReply(payload));
  if (const Error* error = std::get_if<Error>(&reply)) return *error;
  return reply;
}

bool Connection::Readable(Duration patience) const { return Poll(fd(), POLLIN, patience); }

bool Connection::Writable() const { return Poll(fd(), POLLOUT, 0s); }

bool Connection::PeerGone() const { return Poll(fd(), POLLRDHUP, 0s); }

Result<Fd> Listen(const Path& state) {
  Fd socket = NewSocket();
  const Fd folder = OpenFolder(state);
  unlinkat(folder.get(), kSocketName, 0);
  // The name takes its mode from the socket, so it is private from its first moment.
  if (fchmod(socket.get(), S_IRUSR | S_IWUSR) != 0 || AtAddress(bind, socket, folder) != 0 ||
      listen(socket.get(), SOMAXCONN) != 0) {
    const int code = errno;
    return Fail(EIO, "cannot make the control socket in {}: {}; give --state a folder on a local disk",
                state.native(), Cause(code));
  }
  return socket;
}

Result<Fd> ListenWithoutFolder(const Path& state) {
  Fd socket = NewSocket();
  if (AtAbstractAddress(bind, socket, state) != 0 || listen(socket.get(), SOMAXCONN) != 0)
    return Errno("make a control socket");
  return socket;
}

bool IsSameUser(int socket) {
  ucred peer{};
  socklen_t size = sizeof peer;
  return getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 && peer.uid == geteuid();
}

Result<Connection> Ask(const Path& state, const Request& request) {
  Connection connection = TRY(Connection::Open(state));
  TRY(connection.Send(Encode(request)));
  return connection;
}

Result<Connection> AskAndAwait(const Path& state, const Request& request, Duration patience) {
  Connection connection = TRY(Ask(state, request));
  if (connection.Readable(patience)) return connection;
  return Fail(ETIMEDOUT, "the daemon has not answered for {}; see whether it is stopped, and read {}",
              FormatDuration(patience), (state / kLogName).native());
}

Result<DaemonStatus> AskStatus(const Path& state, Duration patience) {
  return TRY(AskAndAwait(state, StatusRequest{}, patience)).Expect<DaemonStatus>();
}

}  // namespace tierfs::cli
