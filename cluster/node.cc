#include "cluster/node.h"

#include "base/env/ticker.h"
#include "base/log.h"
#include "cluster/admin/admin_service.h"
#include "cluster/client/draft_lendable.h"
#include "cluster/client/node_sharing.h"
#include "cluster/client/remote_metadata.h"
#include "cluster/data/part_lander.h"
#include "cluster/metadata/layout_service.h"
#include "cluster/metadata/lock_table.h"
#include "fs/admin/storage.h"
#include "fs/client/client.h"
#include "placement/recovery/layout_recovery.h"

namespace tierfs::cluster {
namespace {

constexpr Duration kPublishDueEvery = std::chrono::milliseconds(250);
constexpr Duration kTidyPagesEvery = std::chrono::milliseconds(250);
constexpr Duration kCloseIdleEvery = std::chrono::seconds(1);

// Carries on from the state folder's records, if it has any. They were made with the same tiers.
Result<std::unique_ptr<fs::Storage>> OpenStorage(const fs::VolumeOptions& options) {
  // After a crash rank 0 has lost count of the landings, and could not tell which copies are out of date.
  const bool kept = fs::Volume::IsKept(options.state);
  const auto is_wanted = [&](const Layout& layout) {
    return kept ? layout.dirty_segments.empty() && !layout.segments.empty() : layout.base_size == 0;
  };
  std::unique_ptr<fs::Storage> storage = TRY(fs::Storage::Open(
      options, placement::Rules(), [&](placement::Engine& engine, bool rebooted, bool reranks) {
        return placement::LayoutRecovery(engine.names, engine.layouts, engine.hierarchy, engine.buffer,
                                         engine.policies, rebooted, reranks)
            .RunWithoutNames(is_wanted);
      }));
  if (!storage) return Explained(EINVAL, options.state.native() + " was made with other tiers");
  storage->engine().organizer.Start();
  return storage;
}

// Each member is built on those before it. A few only hold on to later ones.
struct Server {
  Server(RpcEndpoint& endpoint, placement::Engine& parts, const fs::VolumeOptions& options,
         const std::string& host, std::unique_ptr<trace::Recorder> trace)
      : rpc(endpoint),
        engine(parts),
        recorder(std::move(trace)),
        metadata(rpc, {lending, holder, copies, drafts, maps, reader, pages, data}, options),
        admin(rpc, {pins, errands, announcer, holder, held_parts, copies, drafts}, host) {}

  RpcEndpoint& rpc;
  placement::Engine& engine;
  std::unique_ptr<trace::Recorder> recorder;
  Holder holder{engine.layouts, engine.hierarchy, engine.tree, engine.reader};
  HeldParts held_parts{rpc,
                       {engine.layouts, engine.activity, engine.allocator, engine.buffer, engine.packer,
                        engine.organizer, engine.writer, holder}};
  PartLander lander{rpc, holder};
  LayoutService layouts{rpc, holder.segment_bytes()};
  LockTable locks{rpc};
  Copies copies{{engine.layouts, engine.activity, engine.buffer, holder, prefetcher, announcer}};
  FilesOnRankZero files_ahead{rpc, copies};
  prefetch::Prefetcher prefetcher{engine.settings,   engine.hierarchy, engine.layouts,
                                  engine.tree.speed, engine.loader,    files_ahead};
  prefetch::Announcer announcer{engine.hierarchy, engine.layouts, engine.tree.speed, engine.loader,
                                [this](FileId file) { return files_ahead.Open(file); }};
  Fetching fetching{rpc, holder, copies, engine.activity};
  Maps maps{rpc};
  Drafts drafts{rpc, {engine.settings, engine.allocator, engine.writer, holder, held_parts}};
  FarReader reader{rpc, holder, maps, fetching};
  Pages pages{rpc, drafts, holder.segment_bytes()};
  fs::Lending lending{engine.hierarchy,
                      engine.allocator,
                      engine.buffer,
                      engine.packer,
                      engine.activity,
                      recorder != nullptr,
                      [this](fs::OpenFile& file) {
                        return std::make_unique<DraftLendable>(rpc.rank(), holder, copies, drafts, maps,
                                                               HandleOf(file).draft);
                      }};
  DraftData data{rpc, drafts, maps, reader, pages, lending, recorder.get()};
  RemoteMetadata metadata;
  fs::Client client{metadata, data, engine.writer, engine.store, lending, recorder.get()};
  NodeSharing sharing{rpc, client, data, drafts, pages, lending};
  fs::Pins pins{
      {engine.names, engine.layouts, engine.hierarchy, engine.allocator, engine.buffer, engine.policies}};
  fs::Errands errands{{engine.layouts, engine.hierarchy, engine.tree, engine.organizer, engine.loader, pins,
                       prefetcher, lending},
                      recorder.get()};
  AdminService admin;
  Ticker closer{kCloseIdleEvery, [this] { copies.CloseIdle(); }};
  Ticker tidier{kTidyPagesEvery, [this] { pages.Tidy(); }};
  Ticker publisher{kPublishDueEvery, [this] {
                     drafts.PublishDue();
                     if (engine.allocator.memory_short()) Tell(rpc, kNamesRank, kNeedRoom, Duration());
                   }};
};

}  // namespace

struct Node::Members {
  std::filesystem::path folder;
  std::unique_ptr<fs::Storage> storage;
  std::optional<Server> server;
};

Node::Node(std::unique_ptr<Members> members) : members_(std::move(members)) {}

Node::~Node() = default;

Result<std::unique_ptr<Node>> Node::Open(RpcEndpoint& rpc, const fs::VolumeOptions& options,
                                         const std::string& host) {
  auto members = std::make_unique<Members>();
  fs::VolumeOptions own = options;
  own.state = members->folder = FolderIn(options.state);
  std::unique_ptr<trace::Recorder> recorder;
  if (!options.trace.empty()) recorder = TRY(trace::Recorder::Open(options.trace));
  if (mkdir(own.state.c_str(), S_IRWXU) != 0 && errno != EEXIST) return Errno(own.state.native());
  members->storage = TRY(OpenStorage(own));
  members->server.emplace(rpc, members->storage->engine(), options, host, std::move(recorder));
  return std::unique_ptr<Node>(new Node(std::move(members)));
}

Result<std::unique_ptr<Node>> Node::Reopen(RpcEndpoint& rpc, const fs::VolumeOptions& options) {
  const std::filesystem::path folder = FolderIn(options.state);
  Result<fs::VolumeOptions> stored = fs::Volume::StoredOptions(folder);
  if (stored.code() == ENOENT) {
    stored = fs::VolumeOptions{.backing = options.backing,
                               .tiers = {{.name = "none", .devices = {{folder, options.segment_bytes}}}},
                               .segment_bytes = options.segment_bytes};
  }
  fs::VolumeOptions own = TRY(std::move(stored));
  own.io_engine = options.io_engine;
  own.boot_id = options.boot_id;
  own.state = options.state;
  return Open(rpc, own, "");
}

placement::Engine& Node::engine() { return members_->storage->engine(); }

fs::FileSystem& Node::file_system() { return members_->server->client; }

fs::Sharing& Node::sharing() { return members_->server->sharing; }

void Node::SetKernelPages(fs::KernelPages* pages) { members_->server->pages.SetKernel(pages); }

Result<> Node::CollectWrites() { return members_->server->data.CollectWrites(std::nullopt); }

void Node::ReleaseAll() {
  Server& server = *members_->server;
  for (const std::shared_ptr<fs::OpenFile>& file : server.metadata.open_files.All())
    server.client.Release(file.get());
}

Result<> Node::Close(bool keeps) {
  members_->server.reset();
  engine().organizer.Stop();
  engine().hierarchy.ReclaimAll();
  if (keeps) TRY(engine().store.EraseAll(metad::Key(metad::Table::kReceipt)));
  TRY(members_->storage->Close(keeps));
  rmdir(members_->folder.c_str());
  return {};
}

}  // namespace tierfs::cluster
