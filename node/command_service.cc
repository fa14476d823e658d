#include "node/command_service.h"

#include <unistd.h>

#include "cli/daemon/daemon_parts.h"
#include "node/protocol.h"

namespace tierfs::node {

using cli::Connection;
using cli::Tell;
using cluster::kNamesRank;

class CommandService::Ear {
 public:
  // `hear` returns whether the command wants more.
  template <typename News>
  Ear(CommandService& layouts, const std::function<bool(const News&)>& hear) : commands_(layouts) {
    const MutexLock lock(commands_.mutex_);
    ticket_ = ++commands_.last_ticket_;
    commands_.ears_[ticket_] = [hear](const std::string& bytes) {
      News news;
      return cluster::Unpack(bytes, news) && hear(news);
    };
  }
  Ear(const Ear&) = delete;
  Ear& operator=(const Ear&) = delete;
  ~Ear() {
    const MutexLock lock(commands_.mutex_);
    commands_.ears_.erase(ticket_);
  }

  [[nodiscard]] cluster::Listener listener() const { return {commands_.rpc_.rank(), ticket_}; }

 private:
  CommandService& commands_;
  uint64_t ticket_ = 0;
};

CommandService::CommandService(const Context& context)
    : context_(context), rpc_(context.rpc), service_(rpc_) {
  service_.On(cluster::kHear, [this](uint64_t ticket, const std::string& news) {
    MutexLock lock(mutex_);
    const auto found = ears_.find(ticket);
    if (found == ears_.end()) return false;
    const std::function<bool(const std::string&)> hear = found->second;
    lock.unlock();
    AboutToBlock();
    return hear(news);
  });
}

void CommandService::Answer(const cli::Request& request, const Connection& client) {
  std::visit([&](const auto& body) { this->Answer(body, client); }, request);
}

Result<cli::DaemonStatus> CommandService::Status() {
  fs::VolumeStatus volume = TRY(Call(rpc_, kNamesRank, cluster::kJobStatus));
  volume.rank = rpc_.rank();
  volume.tiers = volume.nodes.at(volume.rank).tiers;
  const cli::Site& site = *context_.plan.daemon.site;
  return cli::DaemonStatus{.pid = getpid(),
                           .backing = site.backing,
                           .mountpoint = site.mountpoint,
                           .state = context_.config().state,
                           .volume = std::move(volume)};
}

void CommandService::Answer(const cli::StatusRequest& /*request*/, const Connection& client) {
  Tell(client, Status());
}

void CommandService::Answer(const cli::InsightRequest& request, const Connection& client) {
  const auto answer = [&]() -> Result<cli::Insight> {
    cli::DaemonStatus status = TRY(Status());
    insight::Record record = TRY(Call(rpc_, kNamesRank, kJobRecord, request.detail));
    return cli::Insight{std::move(status), std::move(record)};
  };
  Tell(client, answer());
}

void CommandService::Answer(const cli::WhereRequest& request, const Connection& client) {
  const Ear ear(*this, std::function([&](const cluster::Located& located) {
    return client.Send(Encode(cli::Reply(cli::Locations{located.tier_names, located.files}))).ok();
  }));
  const Result<> done = Call(rpc_, kNamesRank, cluster::kWhere, request.path, ear.listener());
  Tell(client, done ? Result<cli::Locations>({.last = true}) : done.error());
}

void CommandService::Answer(const cli::HeatRequest& request, const Connection& client) {
  const Ear ear(*this, std::function([&](const fs::FileHeat& part) {
    return client.Send(Encode(cli::Reply(cli::HeatBatch{{part}}))).ok();
  }));
  const Result<> done = Call(rpc_, kNamesRank, cluster::kHeatmap, request.path, ear.listener());
  Tell(client, done ? Result<cli::HeatBatch>({.last = true}) : done.error());
}

void CommandService::Answer(const fs::StageRequest& request, const Connection& client) {
  const Ear ear(*this, cli::ProgressTo<fs::StageProgress>(client));
  Tell(client, Call(rpc_, kNamesRank, cluster::kStage, request, ear.listener()));
}

void CommandService::Answer(const fs::FlushRequest& request, const Connection& client) {
  const Ear ear(*this, cli::ProgressTo(client));
  const Result<cluster::Drained> drained = Call(rpc_, kNamesRank, cluster::kDrain, request, ear.listener());
  Tell(client, drained ? Result<cli::DrainReport>({.landed = drained->landed, .volume = drained->status})
                       : drained.error());
}

void CommandService::Answer(const cli::UnmountRequest& request, const Connection& client) {
  const Ear ear(*this, cli::ProgressTo(client));
  Tell(client, Call(rpc_, kNamesRank, kUnmount, request, ear.listener()));
}

}  // namespace tierfs::node
