#include "cluster/metadata/head.h"

#include "cluster/admin/remote_data.h"
#include "cluster/metadata/orphans.h"
#include "fs/core.h"

namespace tierfs::cluster {
namespace {

// The volume holds no bytes, but rules speak of tiers by name, so it has an empty one for each of the node's.
fs::VolumeOptions ForNames(fs::VolumeOptions options) {
  options.state = Head::FolderIn(options.state);
  for (fs::TierOptions& tier : options.tiers)
    tier = {.name = tier.name, .devices = {{options.state, options.segment_bytes}}};
  return options;
}

}  // namespace

struct Head::Parts {
  ~Parts() {
    if (volume) volume->StopWork();
    if (data) data->EndServices();
    if (tiers) tiers->Stop();
    volume.reset();
    rmdir(folder.c_str());  // If its records are gone.
  }

  std::filesystem::path folder;
  std::optional<RemoteTiers> tiers;
  std::optional<RemoteData> data;
  std::unique_ptr<fs::Volume> volume;
};

Head::Head(std::unique_ptr<Parts> parts) : parts_(std::move(parts)) {}

Head::~Head() = default;

Result<std::unique_ptr<Head>> Head::Start(RpcEndpoint& rpc, Node& node, fs::VolumeOptions options,
                                          bool recovers) {
  auto parts = std::make_unique<Parts>();
  parts->folder = options.state;
  if (mkdir(options.state.c_str(), S_IRWXU) != 0 && errno != EEXIST) return Errno(options.state.native());
  // Each node guards its own mountpoint, and records its own trace.
  options.mountpoint.clear();
  options.trace.clear();
  options.far = [&](placement::Engine& engine) -> placement::FarTiers& {
    return parts->tiers.emplace(rpc, engine.names, engine.layouts, engine.hierarchy, engine.backlog);
  };
  options.data = [&](fs::Core& core) -> fs::DataService& {
    placement::Engine& engine = core.engine;
    const RemoteData::Parts own{engine.layouts, engine.hierarchy, engine.allocator, *parts->tiers,
                                node.file_system()};
    const NameService::Parts names{engine.names,  core.metadata, core.kernel,     core.self_copies,
                                   core.removals, core.steering, core.files_ahead};
    const FileService::Parts files{engine.names,       engine.activity,  engine.hierarchy, engine.backlog,
                                   engine.buffer,      engine.lifecycle, engine.policies,  core.metadata,
                                   core.entries,       core.changes,     core.opens,       core.syncs,
                                   core.write_through, *parts->tiers};
    return parts->data.emplace(rpc, own, names, files, recovers);
  };
  parts->volume = TRY(fs::Volume::Open(options));
  return std::unique_ptr<Head>(new Head(std::move(parts)));
}

Result<std::unique_ptr<Head>> Head::Open(RpcEndpoint& rpc, Node& node, const fs::VolumeOptions& options) {
  return Start(rpc, node, ForNames(options), /*recovers=*/false);
}

Result<std::unique_ptr<Head>> Head::Reopen(RpcEndpoint& rpc, Node& node, const fs::VolumeOptions& options) {
  fs::VolumeOptions stored = TRY(fs::Volume::StoredOptions(FolderIn(options.state)));
  stored.io_engine = options.io_engine;
  stored.placement = options.placement;
  stored.watch_backing = options.watch_backing;
  stored.boot_id = options.boot_id;
  return Start(rpc, node, std::move(stored), /*recovers=*/true);
}

Result<std::unique_ptr<Head>> Head::Rebuild(RpcEndpoint& rpc, Node& node, const fs::VolumeOptions& options,
                                            std::span<const Rank> vanished) {
  fs::VolumeOptions fresh = ForNames(options);
  // Until all are entered, a crash means starting again, so none may have landed.
  fresh.placement.flush = placement::FlushTrigger::kExit;
  std::unique_ptr<Head> head = TRY(Start(rpc, node, std::move(fresh), /*recovers=*/true));
  fs::Core& core = head->volume().core();
  const AdoptionParts parts{core.engine.names, core.engine.hierarchy, core.engine.buffer,
                            core.changes,      core.client,           *head->parts_->tiers};
  TRY(AdoptOrphans(rpc, parts, vanished));
  return head;
}

fs::Volume& Head::volume() { return *parts_->volume; }

}  // namespace tierfs::cluster
