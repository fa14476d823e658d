#include "daemon/asker.h"

namespace tierfs::cli {
namespace {

class ClientWatch final : public BlockingObserver {
 public:
  explicit ClientWatch(const Connection& client) : client_(client) { SetBlockingObserver(this); }
  ~ClientWatch() override { SetBlockingObserver(nullptr); }

  void AboutToBlock() override {}
  bool Interrupted() override { return client_.PeerGone(); }

 private:
  const Connection& client_;
};

}  // namespace

DaemonStatus LocalAsker::AsSeenHere(const DaemonStatus& status) const {
  DaemonStatus seen = identity_;
  seen.volume = status.volume;
  seen.volume.rank = node_;
  if (node_ < seen.volume.nodes.size()) seen.volume.tiers = seen.volume.nodes[node_].tiers;
  return seen;
}

bool LocalAsker::Tell(const Reply& reply, const std::stop_token& stop) const {
  const auto send = [&](const Reply& own) { return client_.Send(Encode(own), stop).ok(); };
  if (const auto* status = std::get_if<DaemonStatus>(&reply)) return send(AsSeenHere(*status));
  if (const auto* insight = std::get_if<Insight>(&reply))
    return send(Insight{AsSeenHere(insight->status), insight->record});
  return send(reply);
}

// Skipping keeps the socket from filling, so a suspended client holds up neither the work nor its report.
bool LocalAsker::Show(const Reply& progress) const {
  if (client_.Writable()) std::ignore = Tell(progress, {});
  return !client_.PeerGone();
}

std::unique_ptr<BlockingObserver> LocalAsker::Watch() const { return std::make_unique<ClientWatch>(client_); }

}  // namespace tierfs::cli
