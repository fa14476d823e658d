#include "node/desk.h"

#include <unistd.h>

#include "cli/daemon/daemon_parts.h"
#include "node/protocol.h"

namespace tierfs::node {

using cli::Connection;
using cli::Tell;
using cluster::kNamesRank;

class Desk::Ear {
 public:
  // `hear` returns whether the command wants more.
  template <typename News>
  Ear(Desk& desk, const std::function<bool(const News&)>& hear) : desk_(desk) {
    const std::lock_guard lock(desk_.mutex_);
    ticket_ = ++desk_.last_ticket_;
    desk_.ears_[ticket_] = [hear](const std::string& bytes) {
      News news;
      return cluster::Unpack(bytes, news) && hear(news);
    };
  }
  Ear(const Ear&) = delete;
  Ear& operator=(const Ear&) = delete;
  ~Ear() {
    const std::lock_guard lock(desk_.mutex_);
    desk_.ears_.erase(ticket_);
  }

  [[nodiscard]] cluster::Listener listener() const { return {desk_.courier_.rank(), ticket_}; }

 private:
  Desk& desk_;
  uint64_t ticket_ = 0;
};

Desk::Desk(const Context& context) : context_(context), courier_(context.courier), service_(courier_) {
  service_.On(cluster::kHear, [this](uint64_t ticket, const std::string& news) {
    std::unique_lock lock(mutex_);
    const auto found = ears_.find(ticket);
    if (found == ears_.end()) return false;
    const std::function<bool(const std::string&)> hear = found->second;
    lock.unlock();
    AboutToBlock();
    return hear(news);
  });
}

void Desk::Answer(const cli::Request& request, const Connection& client) {
  std::visit([&](const auto& body) { this->Answer(body, client); }, request);
}

Result<cli::DaemonStatus> Desk::Status() {
  fs::VolumeStatus volume = TRY(Call(courier_, kNamesRank, cluster::kJobStatus));
  volume.rank = courier_.rank();
  volume.tiers = volume.nodes.at(volume.rank).tiers;
  const cli::Site& site = *context_.plan.daemon.site;
  return cli::DaemonStatus{.pid = getpid(),
                           .backing = site.backing,
                           .mountpoint = site.mountpoint,
                           .state = context_.config().state,
                           .volume = std::move(volume)};
}

void Desk::Answer(const cli::StatusRequest& /*request*/, const Connection& client) { Tell(client, Status()); }

void Desk::Answer(const cli::InsightRequest& request, const Connection& client) {
  const auto answer = [&]() -> Result<cli::Insight> {
    cli::DaemonStatus status = TRY(Status());
    insight::Record record = TRY(Call(courier_, kNamesRank, kJobRecord, request.detail));
    return cli::Insight{std::move(status), std::move(record)};
  };
  Tell(client, answer());
}

void Desk::Answer(const cli::WhereRequest& request, const Connection& client) {
  const Ear ear(*this, std::function([&](const cluster::Located& located) {
    return client.Send(Encode(cli::Reply(cli::Locations{located.tier_names, located.files}))).ok();
  }));
  const Result<> done = Call(courier_, kNamesRank, cluster::kWhere, request.path, ear.listener());
  Tell(client, done ? Result<cli::Locations>({.last = true}) : done.error());
}

void Desk::Answer(const cli::HeatRequest& request, const Connection& client) {
  const Ear ear(*this, std::function([&](const fs::FileHeat& part) {
    return client.Send(Encode(cli::Reply(cli::HeatBatch{{part}}))).ok();
  }));
  const Result<> done = Call(courier_, kNamesRank, cluster::kHeatmap, request.path, ear.listener());
  Tell(client, done ? Result<cli::HeatBatch>({.last = true}) : done.error());
}

void Desk::Answer(const fs::StageRequest& request, const Connection& client) {
  const Ear ear(*this, cli::ProgressTo<fs::StageProgress>(client));
  Tell(client, Call(courier_, kNamesRank, cluster::kStage, request, ear.listener()));
}

void Desk::Answer(const fs::FlushRequest& request, const Connection& client) {
  const Ear ear(*this, cli::ProgressTo(client));
  const Result<cluster::Drained> drained =
      Call(courier_, kNamesRank, cluster::kDrain, request, ear.listener());
  Tell(client, drained ? Result<cli::DrainReport>({.landed = drained->landed, .volume = drained->status})
                       : drained.error());
}

void Desk::Answer(const cli::UnmountRequest& request, const Connection& client) {
  const Ear ear(*this, cli::ProgressTo(client));
  Tell(client, Call(courier_, kNamesRank, kUnmount, request, ear.listener()));
}

}  // namespace tierfs::node
