#pragma once

#include <any>
#include <map>
#include <optional>

#include "base/env/blocking.h"
#include "cli/job/node_words.h"
#include "net/assembly.h"

namespace tierfs::cli {

using cluster::Method;
using cluster::Nothing;
using cluster::Rank;

// The daemons of a mount, as one of them reaches them all. Without a launcher there is one rank, no thread
// and no message: a meeting gives back what was brought to it, and a call is a function call. Safe for
// concurrent use once all methods are served.
class Ranks {
 public:
  Ranks() = default;
  // Starts no thread.
  explicit Ranks(cluster::Transport& transport)
      : rpc_(std::in_place, transport),
        assembly_(std::in_place, *rpc_, HostName()),
        service_(std::in_place, *rpc_) {}

  [[nodiscard]] bool launched() const { return rpc_.has_value(); }
  [[nodiscard]] Rank own() const { return rpc_ ? rpc_->rank() : 0; }
  [[nodiscard]] Rank size() const { return rpc_ ? rpc_->size() : 1; }
  // These two need a launcher.
  cluster::RpcEndpoint& rpc() { return *rpc_; }
  cluster::Assembly& assembly() { return *assembly_; }

  // Waits for all ranks, and fails on each if any has failed.
  Result<> Meet(const Result<>& outcome = {}) { return assembly_ ? assembly_->Meet(outcome) : outcome; }

  // `handle` takes the arguments and returns the answer. It may wait.
  template <typename Reply, typename... Args>
  void Serve(Method<Reply, Args...> method, auto handle) {
    if (!service_) {
      handlers_[method.number] = Handler<Reply, Args...>(handle);
      return;
    }
    service_->On(method, [handle](const Args&... args) {
      AboutToBlock();
      return handle(args...);
    });
  }

  // Of all methods. Waits for the requests that run.
  void EndService() {
    if (service_) service_->End();
  }

  template <typename Reply, typename... Args>
  Result<Reply> Call(Rank to, Method<Reply, Args...> method, const std::type_identity_t<Args>&... args) {
    if (rpc_) return cluster::Call(*rpc_, to, method, args...);
    return std::any_cast<const Handler<Reply, Args...>&>(handlers_.at(method.number))(args...);
  }

  // To the ranks from `first` to before `end`, at once. The answers are in their order.
  template <typename Reply, typename... Args>
  Result<std::vector<Reply>> CallEach(Rank first, Rank end, Method<Reply, Args...> method,
                                      const std::type_identity_t<Args>&... args) {
    if (rpc_) return cluster::CallEach(*rpc_, std::views::iota(first, end), method, args...);
    std::vector<Reply> replies;
    if (first < end) replies.push_back(TRY(Call(first, method, args...)));
    return replies;
  }

  // Wants no answer.
  template <typename... Args>
  void Tell(Rank to, Method<Nothing, Args...> method, const std::type_identity_t<Args>&... args) {
    if (rpc_) {
      cluster::Tell(*rpc_, to, method, args...);
    } else {
      std::ignore = Call(to, method, args...);
    }
  }

 private:
  template <typename Reply, typename... Args>
  using Handler = std::function<Result<Reply>(const Args&...)>;

  std::optional<cluster::RpcEndpoint> rpc_;
  std::optional<cluster::Assembly> assembly_;
  std::optional<cluster::Service> service_;
  std::map<uint8_t, std::any> handlers_;  // Without a launcher. Each is the Handler of its method.
};

}  // namespace tierfs::cli
