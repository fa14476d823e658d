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
#include "fs/client/client.h"

namespace tierfs::cluster {
namespace {

constexpr Duration kPublishDueEvery = std::chrono::milliseconds(250);
constexpr Duration kTidyPagesEvery = std::chrono::milliseconds(250);
constexpr Duration kCloseIdleEvery = std::chrono::seconds(1);

// Each member is built on those before it.
struct Server {
  Server(RpcEndpoint& rpc, Holder& holder, const fs::VolumeOptions& options, const std::string& host,
         std::unique_ptr<trace::Recorder> trace)
      : recorder(std::move(trace)),
        parts(rpc, holder),
        lander(rpc, holder),
        layouts(rpc, holder.segment_bytes()),
        locks(rpc),
        copies(rpc, holder),
        fetching(rpc, holder, copies),
        maps(rpc),
        drafts(rpc, holder, parts),
        reader(rpc, holder, maps, fetching),
        pages(rpc, drafts, holder.segment_bytes()),
        lending(holder.engine(), recorder != nullptr,
                [this, &rpc, &holder](fs::OpenFile& file) {
                  return std::make_unique<DraftLendable>(rpc.rank(), holder, copies, drafts, maps,
                                                         HandleOf(file).draft);
                }),
        data(rpc, drafts, maps, reader, pages, lending, recorder.get()),
        metadata(rpc, holder, copies, drafts, maps, reader, pages, data, lending, options),
        client(metadata, data, holder.engine().writer, holder.engine().store, lending, recorder.get()),
        sharing(rpc, client, data, drafts, pages, lending),
        admin(rpc, host, holder, parts, copies, drafts, lending, recorder.get()),
        closer(kCloseIdleEvery, [this] { copies.CloseIdle(); }),
        tidier(kTidyPagesEvery, [this] { pages.Tidy(); }),
        publisher(kPublishDueEvery, [this, &rpc, &holder] {
          drafts.PublishDue();
          if (holder.engine().allocator.memory_short()) Tell(rpc, kNamesRank, kNeedRoom, Duration());
        }) {}

  std::unique_ptr<trace::Recorder> recorder;
  Parts parts;
  PartLander lander;
  LayoutService layouts;
  LockTable locks;
  Copies copies;
  Fetching fetching;
  Maps maps;
  Drafts drafts;
  FarReader reader;
  Pages pages;
  fs::Lending lending;
  DraftData data;
  RemoteMetadata metadata;
  fs::Client client;
  NodeSharing sharing;
  AdminService admin;
  Ticker closer;
  Ticker tidier;
  Ticker publisher;
};

}  // namespace

struct Node::Members {
  std::filesystem::path folder;
  std::unique_ptr<Holder> holder;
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
  members->holder = TRY(Holder::Open(own));
  members->server.emplace(rpc, *members->holder, options, host, std::move(recorder));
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

placement::Engine& Node::engine() { return members_->holder->engine(); }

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
  TRY(members_->holder->Close(keeps));
  rmdir(members_->folder.c_str());
  return {};
}

}  // namespace tierfs::cluster
