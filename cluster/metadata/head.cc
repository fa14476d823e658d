#include "cluster/metadata/head.h"

#include "base/env/ticker.h"
#include "cluster/admin/job_service.h"
#include "cluster/metadata/orphans.h"

namespace tierfs::cluster {
namespace {

constexpr Duration kReplacedStayFor = std::chrono::milliseconds(500);

}  // namespace

struct Head::Parts {
  ~Parts() {
    EndServices();
    if (tiers) tiers->Stop();
    volume.reset();
  }

  void EndServices() {
    ticker.reset();
    job.reset();
    files.reset();
    names.reset();
  }

  std::filesystem::path folder;
  std::unique_ptr<RemoteTiers> tiers;
  std::unique_ptr<fs::Volume> volume;
  std::optional<NameService> names;
  std::optional<FileService> files;
  std::optional<JobService> job;
  std::optional<Ticker> ticker;
};

Head::Head(std::unique_ptr<Parts> parts) : parts_(std::move(parts)) {}

Head::~Head() = default;

Result<std::unique_ptr<Head>> Head::Start(RpcEndpoint& rpc, fs::VolumeOptions options, bool serving) {
  auto parts = std::make_unique<Parts>();
  parts->folder = options.state;
  if (mkdir(options.state.c_str(), S_IRWXU) != 0 && errno != EEXIST) return Errno(options.state.native());
  options.mountpoint.clear();
  options.trace.clear();
  options.far = [&](placement::Engine& engine) -> placement::FarTiers& {
    return *(parts->tiers = std::make_unique<RemoteTiers>(rpc, engine));
  };
  parts->volume = TRY(fs::Volume::Open(options));
  parts->names.emplace(rpc, *parts->volume);
  parts->files.emplace(rpc, *parts->volume, *parts->tiers);
  parts->job.emplace(rpc, *parts->volume, *parts->tiers, *parts->names, *parts->files, serving);
  parts->ticker.emplace(kReplacedStayFor, [names = &*parts->names] { names->ForgetReplaced(); });
  return std::unique_ptr<Head>(new Head(std::move(parts)));
}

namespace {

// The volume holds no bytes, but rules speak of tiers by name, so it has an empty one for each of the node's.
fs::VolumeOptions ForNames(fs::VolumeOptions options) {
  options.state = Head::FolderIn(options.state);
  options.mountpoint.clear();  // Each node guards its own.
  for (fs::TierOptions& tier : options.tiers)
    tier = {.name = tier.name, .devices = {{options.state, options.segment_bytes}}};
  return options;
}

}  // namespace

Result<std::unique_ptr<Head>> Head::Open(RpcEndpoint& rpc, const fs::VolumeOptions& options) {
  return Start(rpc, ForNames(options), true);
}

Result<std::unique_ptr<Head>> Head::Reopen(RpcEndpoint& rpc, const fs::VolumeOptions& options) {
  fs::VolumeOptions stored = TRY(fs::Volume::StoredOptions(FolderIn(options.state)));
  stored.io_engine = options.io_engine;
  stored.placement = options.placement;
  stored.watch_backing = options.watch_backing;
  stored.boot_id = options.boot_id;
  return Start(rpc, std::move(stored), false);
}

Result<std::unique_ptr<Head>> Head::Rebuild(RpcEndpoint& rpc, const fs::VolumeOptions& options,
                                            std::span<const Rank> vanished) {
  fs::VolumeOptions fresh = ForNames(options);
  // Until all are entered, a crash means starting again, so none may have landed.
  fresh.placement.flush = placement::FlushTrigger::kExit;
  std::unique_ptr<Head> head = TRY(Start(rpc, std::move(fresh), false));
  TRY(AdoptOrphans(rpc, *head->parts_->volume, *head->parts_->tiers, vanished));
  return head;
}

placement::Engine& Head::engine() { return parts_->volume->core().engine; }

Result<Drained> Head::Drain(const fs::FlushRequest& request,
                            const std::function<bool(const fs::FlushProgress&)>& on_progress) {
  return parts_->job->Drain(request, on_progress);
}

Result<Drained> Head::Finish(const fs::FlushRequest& request,
                             const std::function<bool(const fs::FlushProgress&)>& on_progress) {
  parts_->volume->ReleaseAll();
  parts_->volume->DropScratch();
  Drained drained = TRY(Drain(request, on_progress));
  if (!drained.landed) return drained;
  parts_->EndServices();
  parts_->tiers->Stop();
  TRY(parts_->volume->Close());
  rmdir(parts_->folder.c_str());
  return drained;
}

}  // namespace tierfs::cluster
