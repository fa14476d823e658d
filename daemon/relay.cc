#include "daemon/relay.h"

namespace tierfs::cli {
namespace {

// A command at another rank's control socket.
class RemoteAsker final : public Asker {
 public:
  RemoteAsker(Ranks& ranks, Rank rank, uint64_t ticket) : ranks_(ranks), rank_(rank), ticket_(ticket) {}

  [[nodiscard]] bool Tell(const Reply& reply, const std::stop_token& /*stop*/) const override {
    return Send(reply, /*only_progress=*/false);
  }
  [[nodiscard]] bool Show(const Reply& progress) const override {
    return Send(progress, /*only_progress=*/true);
  }
  [[nodiscard]] uint32_t node() const override { return rank_; }

 private:
  [[nodiscard]] bool Send(const Reply& reply, bool only_progress) const {
    const Result<bool> heard = ranks_.Call(rank_, kReply, ticket_, PayloadOf(reply), only_progress);
    return heard && *heard;
  }

  Ranks& ranks_;
  const Rank rank_;
  const uint64_t ticket_;
};

}  // namespace

Relay::Relay(Ranks& ranks, Answer answer) : ranks_(ranks), answer_(std::move(answer)) {
  ranks.Serve(kReply, std::bind_front(&Relay::HandBack, this));
  ranks.Serve(kCommand, [this](Rank rank, uint64_t ticket, const std::string& payload) -> Result<> {
    answer_(TRY(DecodeRequest(payload)), RemoteAsker(ranks_, rank, ticket));
    return {};
  });
}

void Relay::Pass(const Request& request, const Asker& asker) {
  if (ranks_.own() == 0) {
    answer_(request, asker);
    return;
  }
  MutexLock lock(mutex_);
  const uint64_t ticket = ++last_ticket_;
  askers_[ticket] = &asker;
  lock.unlock();
  const Result<> passed = ranks_.Call(0, kCommand, ranks_.own(), ticket, PayloadOf(request));
  if (!passed) std::ignore = asker.Tell(passed.error(), {});
  lock.lock();
  askers_.erase(ticket);
}

Result<bool> Relay::HandBack(uint64_t ticket, const std::string& payload, bool only_progress) {
  MutexLock lock(mutex_);
  const auto found = askers_.find(ticket);
  if (found == askers_.end()) return false;
  const Asker& asker = *found->second;
  lock.unlock();
  const Reply reply = TRY(DecodeReply(payload));
  return only_progress ? asker.Show(reply) : asker.Tell(reply, {});
}

}  // namespace tierfs::cli
