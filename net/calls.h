#pragma once

#include <memory>
#include <ranges>
#include <vector>

#include "net/rpc_endpoint.h"
#include "net/wire.h"

// Calls between ranks, with types.

namespace tierfs::cluster {

using Nothing = std::monostate;

template <typename Reply, typename... Args>
struct Method {
  uint8_t number = 0;
};

// A call in flight.
template <typename Reply>
class Pending {
 public:
  explicit Pending(std::shared_ptr<RpcEndpoint::Call> call) : call_(std::move(call)) {}

  // `bulk` gets the bytes that came with the answer.
  Result<Reply> Wait(Payload* bulk = nullptr) const {
    const Message* answer = TRY(call_->Wait());
    if (bulk != nullptr) *bulk = answer->bulk;
    return Decode(answer->body);
  }

 private:
  // With one result for all ends, the reply is built where the caller wants it.
  static Result<Reply> Decode(std::string_view body) {
    Result<Reply> reply;
    if (!Unpack(body, *reply)) reply = Error{EPROTO, "another node's answer"};
    return reply;
  }

  std::shared_ptr<RpcEndpoint::Call> call_;
};

template <typename Reply, typename... Args>
Pending<Reply> Begin(RpcEndpoint& rpc, Rank to, Method<Reply, Args...> method,
                     const std::type_identity_t<Args>&... args) {
  return Pending<Reply>(rpc.Begin(to, method.number, Writer(args...).bytes()));
}

// `bulk` need only last for the call.
template <typename Reply, typename... Args>
Result<Reply> CallWith(RpcEndpoint& rpc, Rank to, Bytes bulk, Method<Reply, Args...> method,
                       const std::type_identity_t<Args>&... args) {
  return Pending<Reply>(rpc.BeginHere(to, method.number, Writer(args...).bytes(), {bulk})).Wait();
}

template <typename Reply, typename... Args>
Result<Reply> Call(RpcEndpoint& rpc, Rank to, Method<Reply, Args...> method,
                   const std::type_identity_t<Args>&... args) {
  return CallWith(rpc, to, {}, method, args...);
}

// Waits for no answer.
template <typename Reply, typename... Args>
void Tell(RpcEndpoint& rpc, Rank to, Method<Reply, Args...> method,
          const std::type_identity_t<Args>&... args) {
  rpc.Send({.method = method.number, .peer = to}, Writer(args...).bytes());
}

// Waits for all of them, and then fails with the first error.
template <typename Reply>
Result<std::vector<Reply>> WaitForAll(const std::vector<Pending<Reply>>& calls) {
  std::vector<Reply> replies;
  std::optional<Error> error;
  for (const Pending<Reply>& call : calls) {
    Result<Reply> reply = call.Wait();
    if (!reply && !error) error = reply.error();
    if (reply) replies.push_back(*std::move(reply));
  }
  if (error) return *std::move(error);
  return replies;
}

// The answers are in the order of the ranks.
template <typename Reply, typename... Args>
Result<std::vector<Reply>> CallEach(RpcEndpoint& rpc, const auto& ranks, Method<Reply, Args...> method,
                                    const std::type_identity_t<Args>&... args) {
  std::vector<Pending<Reply>> calls;
  calls.reserve(ranks.size());
  for (const Rank to : ranks) calls.push_back(Begin(rpc, to, method, args...));
  return WaitForAll(calls);
}

template <typename Reply, typename... Args>
Result<std::vector<Reply>> CallAll(RpcEndpoint& rpc, Method<Reply, Args...> method,
                                   const std::type_identity_t<Args>&... args) {
  return CallEach(rpc, std::views::iota(Rank{0}, rpc.size()), method, args...);
}

// Answers a request later, or with bulk bytes.
template <typename Reply>
struct Answerer {
  void operator()(const Result<Reply>& reply, const Payload& bulk = {}) const {
    reply ? responder.Answer(Writer(*reply).bytes(), bulk) : responder.Answer(reply.error());
  }
  // For a reply that is kept in the form in which it travels.
  void Packed(const Result<std::string>& reply) const {
    reply ? responder.Answer(*reply) : (*this)(reply.error());
  }

  RpcEndpoint::Responder responder;
};

// The methods that one object serves. As its last member, it waits for their requests before the rest ends.
class Service {
 public:
  explicit Service(RpcEndpoint& rpc) : rpc_(rpc) {}
  Service(const Service&) = delete;
  Service& operator=(const Service&) = delete;
  ~Service() { End(); }

  void End() {
    for (const uint8_t number : std::exchange(numbers_, {})) rpc_.Withdraw(number);
  }

  // `handle` takes the request, an Answerer and the arguments.
  template <typename Reply, typename... Args>
  void OnRequest(Method<Reply, Args...> method, auto handle) {
    numbers_.push_back(method.number);
    rpc_.Handle(method.number, [handle](const Message& request, const RpcEndpoint::Responder& responder) {
      std::tuple<Args...> args;
      if (!std::apply([&](Args&... each) { return Unpack(request.body, each...); }, args)) {
        responder.Answer(Error{EPROTO, "another node's request"});
        return;
      }
      std::apply([&](Args&... each) { handle(request, Answerer<Reply>{responder}, each...); }, args);
    });
  }

  // `handle` takes the arguments, and returns the answer.
  template <typename Reply, typename... Args>
  void On(Method<Reply, Args...> method, auto handle) {
    OnRequest(method, [handle](const Message&, const Answerer<Reply>& answer, Args&... args) {
      answer(handle(args...));
    });
  }

  // Likewise for a member function.
  template <typename Reply, typename... Args>
  void On(Method<Reply, Args...> method, auto* object, auto function) {
    On(method, [object, function](Args&... args) { return (object->*function)(args...); });
  }

 private:
  RpcEndpoint& rpc_;
  std::vector<uint8_t> numbers_;
};

}  // namespace tierfs::cluster
