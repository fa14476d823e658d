#include "test/explore/daemons.h"

#include <deque>

#include "cluster/metadata/head.h"
#include "cluster/node.h"
#include "fs/core.h"
#include "test/cluster/wires/wires.h"
#include "test/fs/reference/rig.h"
#include "test/fs/reference/scattered_driver.h"

namespace tierfs::test {
namespace {

Result<> ExpectLanded(bool landed, const std::vector<fs::Problem>& problems) {
  return landed ? Result<>() : Wrong("not all has landed\n{}", Describe(problems));
}

Result<bool> LandedOrOpen(bool landed, const std::vector<fs::Problem>& problems) {
  if (std::ranges::count(problems, fs::Problem::Kind::kOpen, &fs::Problem::kind) == 0)
    TRY(ExpectLanded(landed, problems));
  return landed;
}

class OneNode final : public Daemons {
 public:
  explicit OneNode(std::unique_ptr<fs::Volume> volume) : volume_(std::move(volume)) {}

  Driver& NewProgram() override {
    return programs_.emplace_back(volume_->file_system(), programs_.empty()
                                                              ? CoreDriver::Sharing::kAlone
                                                              : CoreDriver::Sharing::kWithOthers);
  }
  Result<bool> Flush() override {
    std::vector<fs::Problem> open;
    const bool landed = TRY(volume_->Flush({}, {}, &open)).landed;
    return LandedOrOpen(landed, open.empty() ? volume_->Status().problems : open);
  }
  Result<std::vector<fs::Problem>> Problems() override { return volume_->Status().problems; }
  bool IsQuiet() override { return !volume_->core().engine.backlog.working(); }
  Result<> Finish() override { return Finish({}); }

  Result<> Finish(const fs::FlushRequest& request) {
    volume_->ReleaseAll();
    const bool landed = TRY(volume_->Flush(request)).landed;
    TRY(ExpectLanded(landed, volume_->Status().problems));
    return volume_->Close();
  }

 private:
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
    head_ = TRY(cluster::Head::Open(endpoints_[0], OptionsOf(endpoints_[0])));
    return {};
  }

  Result<std::vector<fs::Problem>> Recover(bool discard_lost) {
    for (cluster::RpcEndpoint& rpc : endpoints_)
      nodes_.push_back(TRY(cluster::Node::Reopen(rpc, OptionsOf(rpc))));
    const fs::VolumeOptions options = OptionsOf(endpoints_[0]);
    // The names go first once all has landed.
    if (fs::Volume::StoredOptions(cluster::Head::FolderIn(options.state)).code() != ENOENT)
      head_ = TRY(cluster::Head::Reopen(endpoints_[0], options));
    const std::vector<fs::Problem> problems =
        head_ ? TRY(head_->Drain({}, {})).status.problems : std::vector<fs::Problem>();
    TRY(End({.discard_lost = discard_lost}));
    return problems;
  }

  Driver& NewProgram() override {
    const size_t first = drivers_.size();
    std::vector<Driver*> views;
    views.reserve(nodes_.size());
    for (const auto& node : nodes_) views.push_back(&drivers_.emplace_back(node->file_system()));
    // Any lock call shows a node's writes to the others.
    const auto publish = [this, first](size_t rank, Handle file) {
      return nodes_[rank]->sharing().SetLock(drivers_[first + rank].FileOf(file), {}, /*wait=*/false);
    };
    return programs_.emplace_back(std::move(views), publish, world_.dice.Any());
  }
  Result<bool> Flush() override {
    const cluster::Drained drained = TRY(head_->Drain({}, {}));
    return LandedOrOpen(drained.landed, drained.status.problems);
  }
  Result<std::vector<fs::Problem>> Problems() override {
    return TRY(Call(endpoints_[0], 0, cluster::kJobStatus)).problems;
  }
  bool IsQuiet() override { return !head_->engine().backlog.working(); }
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
      const cluster::Drained drained = TRY(head_->Finish(request, {}));
      TRY(ExpectLanded(drained.landed, drained.status.problems));
    }
    head_.reset();
    for (const auto& node : nodes_) TRY(node->Destroy());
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

Result<std::unique_ptr<Daemons>> Daemons::Start(World& world) {
  if (world.ranks == 0)
    return std::unique_ptr<Daemons>(std::make_unique<OneNode>(TRY(fs::Volume::Open(world.options))));
  if (!world.databases.empty()) TRY(Recover(world, /*discard_lost=*/false));
  auto nodes = std::make_unique<ManyNodes>(world);
  TRY(nodes->Open());
  return std::unique_ptr<Daemons>(std::move(nodes));
}

Result<std::vector<fs::Problem>> Daemons::Recover(World& world, bool discard_lost) {
  if (world.ranks > 0) return ManyNodes(world).Recover(discard_lost);
  OneNode node(TRY(fs::Volume::Open(world.options)));
  const std::vector<fs::Problem> problems = TRY(node.Problems());
  TRY(node.Finish({.discard_lost = discard_lost}));
  return problems;
}

}  // namespace tierfs::test
