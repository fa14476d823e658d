#include "test/explore/daemons.h"

#include <deque>

#include "base/log.h"
#include "cluster/metadata/head.h"
#include "cluster/node.h"
#include "fs/core.h"
#include "test/cluster/wires/wires.h"
#include "test/fs/reference/rig.h"
#include "test/fs/reference/scattered_driver.h"

namespace tierfs::test {
namespace {

Error NotLanded(World& world, Daemons& daemons, const std::vector<fs::Problem>& problems) {
  return WithBacklog(world, daemons, Wrong("not all has landed\n{}", Describe(problems)));
}

bool AnyIsOpen(const std::vector<fs::Problem>& problems) {
  return std::ranges::count(problems, fs::Problem::Kind::kOpen, &fs::Problem::kind) > 0;
}

// Gives up on a drain that goes round in circles.
auto WithinAMinute() {
  return [deadline = Clock::Now() + std::chrono::minutes(1)](const fs::FlushProgress&) {
    return Clock::Now() < deadline;
  };
}

// A recovery that the backing directory refuses fails, and the user starts it again.
auto Persist(const World& world, const auto& open) {
  auto opened = open();
  while (world.backing.MayHaveCaused(opened.code())) opened = open();
  return opened;
}

Result<std::unique_ptr<fs::Volume>> OpenVolume(const World& world) {
  return Persist(world, [&] { return fs::Volume::Open(world.options); });
}

class OneNode final : public Daemons {
 public:
  OneNode(World& world, std::unique_ptr<fs::Volume> volume) : world_(world), volume_(std::move(volume)) {}

  Driver& NewProgram() override {
    return programs_.emplace_back(volume_->file_system(), programs_.empty()
                                                              ? CoreDriver::Sharing::kAlone
                                                              : CoreDriver::Sharing::kWithOthers);
  }
  Result<bool> Flush() override {
    std::vector<fs::Problem> open;
    const bool landed = TRY(volume_->Flush({}, WithinAMinute(), &open)).landed;
    if (landed || !open.empty()) return landed;
    return NotLanded(world_, *this, volume_->Status().problems);
  }
  Result<fs::VolumeStatus> Status() override { return volume_->Status(); }
  placement::Engine& engine() override { return volume_->core().engine; }
  Result<> Finish() override { return Finish({}); }

  Result<> Finish(const fs::FlushRequest& request) {
    volume_->ReleaseAll();
    if (!TRY(volume_->Flush(request, WithinAMinute())).landed)
      return NotLanded(world_, *this, volume_->Status().problems);
    TRY(volume_->Close());
    return {};
  }

 private:
  World& world_;
  const std::unique_ptr<fs::Volume> volume_;
  std::deque<CoreDriver> programs_;
};

class ManyNodes final : public Daemons {
 public:
  explicit ManyNodes(World& world) : world_(world), wires_(world.ranks) {
    for (cluster::Rank rank = 0; rank < world.ranks; ++rank)
      endpoints_.emplace_back(wires_.End(rank)).Start();
  }

  Result<> Open() {
    for (cluster::RpcEndpoint& rpc : endpoints_)
      nodes_.push_back(TRY(cluster::Node::Open(rpc, OptionsOf(rpc), "host")));
    head_ = TRY(cluster::Head::Open(endpoints_[0], *nodes_[0], OptionsOf(endpoints_[0])));
    return {};
  }

  Result<> Recover(bool discard_lost) {
    for (cluster::RpcEndpoint& rpc : endpoints_)
      nodes_.push_back(TRY(cluster::Node::Reopen(rpc, OptionsOf(rpc))));
    const fs::VolumeOptions options = OptionsOf(endpoints_[0]);
    // The names go first once all has landed.
    if (fs::Volume::StoredOptions(cluster::Head::FolderIn(options.state)).code() != ENOENT)
      head_ = TRY(Persist(world_, [&] { return cluster::Head::Reopen(endpoints_[0], *nodes_[0], options); }));
    return End({.discard_lost = discard_lost});
  }

  Driver& NewProgram() override {
    const size_t first = drivers_.size();
    std::vector<Driver*> views;
    views.reserve(nodes_.size());
    for (const auto& node : nodes_) views.push_back(&drivers_.emplace_back(node->file_system()));
    // Any lock call shows a node's writes to the others.
    const auto publish = [this, first](size_t rank, Handle file) {
      return nodes_[rank]->sharing().SetLock(drivers_[first + rank].FileOf(file), {}, /*waits=*/false);
    };
    return programs_.emplace_back(std::move(views), publish, world_.dice.Any());
  }
  Result<bool> Flush() override {
    const fs::Drained drained = TRY(head_->volume().Drain({}, WithinAMinute()));
    if (drained.landed || AnyIsOpen(drained.status.problems)) return drained.landed;
    return NotLanded(world_, *this, drained.status.problems);
  }
  Result<fs::VolumeStatus> Status() override { return head_->volume().Status(); }
  placement::Engine& engine() override { return head_->volume().core().engine; }
  Result<> Finish() override {
    for (const auto& node : nodes_) node->ReleaseAll();
    return End({});
  }

 private:
  [[nodiscard]] fs::VolumeOptions OptionsOf(const cluster::RpcEndpoint& rpc) const {
    fs::VolumeOptions options = world_.options;
    create_directory(options.state /= std::to_string(rpc.rank()));
    return options;
  }

  Result<> End(const fs::FlushRequest& request) {
    if (head_) {
      const fs::Drained drained = TRY(head_->volume().Finish(request, WithinAMinute()));
      if (!drained.landed) return NotLanded(world_, *this, drained.status.problems);
    }
    head_.reset();
    for (const auto& node : nodes_) TRY(node->Close());
    return {};
  }

  World& world_;
  Wires wires_;
  std::deque<cluster::RpcEndpoint> endpoints_;
  std::vector<std::unique_ptr<cluster::Node>> nodes_;
  std::unique_ptr<cluster::Head> head_;
  std::deque<CoreDriver> drivers_;
  std::deque<ScatteredDriver> programs_;
};

}  // namespace

Error WithBacklog(World& world, Daemons& daemons, const Error& error) {
  LogIfFailed(daemons.engine().store.Commit());
  world.NotePending();
  return Wrong("{}\n{}", error.Message(), daemons.engine().drains.Describe());
}

Result<std::unique_ptr<Daemons>> Daemons::Start(World& world) {
  if (world.ranks == 0)
    return std::unique_ptr<Daemons>(std::make_unique<OneNode>(world, TRY(OpenVolume(world))));
  if (!world.databases.empty()) TRY(Recover(world, /*discard_lost=*/false));
  auto nodes = std::make_unique<ManyNodes>(world);
  TRY(nodes->Open());
  return std::unique_ptr<Daemons>(std::move(nodes));
}

Result<> Daemons::Recover(World& world, bool discard_lost) {
  if (world.ranks > 0) return ManyNodes(world).Recover(discard_lost);
  return OneNode(world, TRY(OpenVolume(world))).Finish({.discard_lost = discard_lost});
}

}  // namespace tierfs::test
