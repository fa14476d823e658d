#include "daemon/control_server.h"

#include <fcntl.h>
#include <sys/socket.h>

// Asio 1.74 uses std::exchange without including it.
#include <utility>
// The rest of Asio is left out, to keep the build short.
#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/stream_descriptor.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/read.hpp>
#include <boost/asio/steady_timer.hpp>
#include <list>
#include <thread>

#include "base/log.h"

namespace tierfs::cli {

namespace asio = boost::asio;
using Descriptor = asio::posix::stream_descriptor;
using ErrorCode = boost::system::error_code;

class ControlServer::Loop {
 public:
  Loop(Fd listener, const Signals& signals, Handlers handlers)
      : handlers_(std::move(handlers)),
        signals_(signals),
        listener_(context_, listener.Release()),
        signal_source_(context_, fcntl(signals.fd(), F_DUPFD_CLOEXEC, 0)) {
    listener_.non_blocking(true);
    AwaitClient();
    AwaitSignal();
    thread_ = std::jthread([this] { context_.run(); });
  }

  ~Loop() {
    context_.stop();
    thread_.join();
    for (const ClientPtr& client : clients_) client->thread = {};
  }

  // A wait on the old one ends, and goes on with the new.
  void ListenOn(Fd listener) {
    asio::post(context_, [this, fresh = std::move(listener)]() mutable {
      listener_.close();
      listener_.assign(fresh.Release());
      listener_.non_blocking(true);
    });
  }

 private:
  static constexpr Duration kTimeToAsk = std::chrono::seconds(10);
  static constexpr Duration kPauseAfterFailedAccept = std::chrono::milliseconds(100);

  struct Client {
    Client(asio::io_context& context, Fd accepted)
        : socket(context, accepted.Release()), deadline(context, kTimeToAsk) {}

    Descriptor socket;
    asio::steady_timer deadline;
    std::string received;
    std::jthread thread;
  };
  using ClientPtr = std::shared_ptr<Client>;

  void AwaitSignal() {
    signal_source_.async_wait(Descriptor::wait_read, [this](const ErrorCode& /*status*/) {
      AwaitSignal();
      while (const std::optional<Signals::Caught> caught = signals_.Take())
        handlers_.on_signal(caught->number);
    });
  }

  void AwaitClient() {
    listener_.async_wait(Descriptor::wait_read, [this](const ErrorCode& /*status*/) { AcceptAll(); });
  }

  void AcceptAll() {
    while (clients_.size() < kMostClients) {
      Fd socket(accept4(listener_.native_handle(), nullptr, nullptr, SOCK_CLOEXEC));
      if (socket.valid()) {
        Admit(std::move(socket));
      } else if (errno == EAGAIN) {
        AwaitClient();
        return;
      } else {  // Out of descriptors, most likely.
        pause_.expires_after(kPauseAfterFailedAccept);
        pause_.async_wait([this](const ErrorCode& /*status*/) { AcceptAll(); });
        return;
      }
    }
  }

  void Admit(Fd socket) {
    if (!IsSameUser(socket.get())) return;
    const ClientPtr client = clients_.emplace_back(std::make_shared<Client>(context_, std::move(socket)));
    client->deadline.async_wait([client](const ErrorCode& status) {
      if (!status && client->socket.is_open()) close(client->socket.release());
    });
    Read(client, kFrameHeaderBytes, &Loop::OnHeader);
  }

  void Read(const ClientPtr& client, size_t size, void (Loop::*next)(const ClientPtr&)) {
    client->received.clear();
    asio::async_read(client->socket, asio::dynamic_buffer(client->received), asio::transfer_exactly(size),
                     [this, client, next](const ErrorCode& status, size_t /*size*/) {
                       (this->*(status || !client->socket.is_open() ? &Loop::Dismiss : next))(client);
                     });
  }

  void OnHeader(const ClientPtr& client) {
    const Result<size_t> size = DecodePayloadSize(client->received);
    if (size) {
      Read(client, *size, &Loop::OnPayload);
    } else {
      Dismiss(client);
    }
  }

  void OnPayload(const ClientPtr& client) {
    client->deadline.cancel();
    try {
      client->thread =
          std::jthread([this, weak = std::weak_ptr(client), payload = std::move(client->received),
                        connection = Connection(Fd(client->socket.release()))] {
            Answer(payload, connection);
            asio::post(context_, [this, weak] { Dismiss(weak.lock()); });
          });
    } catch (const std::system_error& error) {
      LogWarning("cannot start a thread for a request: {}", error.what());
      Dismiss(client);
    }
  }

  void Answer(std::string_view payload, const Connection& connection) const {
    const Result<Request> request = DecodeRequest(payload);
    if (request) {
      handlers_.on_request(*request, connection);
    } else {
      LogIfFailed(connection.Send(Encode(Reply(request.error()))));
    }
  }

  void Dismiss(const ClientPtr& client) {
    const bool was_full = clients_.size() == kMostClients;
    client->deadline.cancel();
    clients_.remove(client);
    if (was_full) AwaitClient();
  }

  const Handlers handlers_;
  const Signals& signals_;
  asio::io_context context_;
  Descriptor listener_;
  Descriptor signal_source_;
  asio::steady_timer pause_{context_};
  std::list<ClientPtr> clients_;
  std::jthread thread_;
};

ControlServer::ControlServer(Fd listener, const Signals& signals, Handlers handlers)
    : loop_(std::make_unique<Loop>(std::move(listener), signals, std::move(handlers))) {}

ControlServer::~ControlServer() = default;

void ControlServer::ListenOn(Fd listener) { loop_->ListenOn(std::move(listener)); }

}  // namespace tierfs::cli
