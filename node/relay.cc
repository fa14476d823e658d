#include "node/relay.h"

namespace tierfs::node {

Relay::Relay(cluster::RpcEndpoint& rpc) : rpc_(rpc), service_(rpc) {
  service_.On(kReply, this, &Relay::Reply);
}

void Relay::Pass(const cli::Request& request, const cli::Asker& asker) {
  MutexLock lock(mutex_);
  const uint64_t ticket = ++last_ticket_;
  askers_[ticket] = &asker;
  lock.unlock();
  const Result<> passed = Call(rpc_, cluster::kNamesRank, kCommand, rpc_.rank(), ticket,
                               Encode(request).substr(cli::kFrameHeaderBytes));
  if (!passed) std::ignore = asker.Tell(passed.error(), {});
  lock.lock();
  askers_.erase(ticket);
}

Result<bool> Relay::Reply(uint64_t ticket, const std::string& payload, bool only_progress) {
  MutexLock lock(mutex_);
  const auto found = askers_.find(ticket);
  if (found == askers_.end()) return false;
  const cli::Asker& asker = *found->second;
  lock.unlock();
  AboutToBlock();
  const cli::Reply reply = TRY(cli::DecodeReply(payload));
  return only_progress ? asker.Show(reply) : asker.Tell(reply, {});
}

bool RemoteAsker::Send(const cli::Reply& reply, bool only_progress) const {
  const Result<bool> heard =
      Call(rpc_, rank_, kReply, ticket_, cli::Encode(reply).substr(cli::kFrameHeaderBytes), only_progress);
  return heard && *heard;
}

}  // namespace tierfs::node
