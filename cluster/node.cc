#include "cluster/node.h"

#include "base/env/ticker.h"
#include "base/log.h"
#include "cluster/admin/steward.h"
#include "cluster/client/node_file_system.h"
#include "cluster/data/part_lander.h"
#include "cluster/metadata/layout_desk.h"
#include "cluster/metadata/lock_table.h"

namespace tierfs::cluster {
namespace {

constexpr Duration kPublishDueEvery = std::chrono::milliseconds(250);
constexpr Duration kTidyPagesEvery = std::chrono::milliseconds(250);
constexpr Duration kCloseIdleEvery = std::chrono::seconds(1);

// What every node has. Each member is built on those before it.
struct Keeper {
  Keeper(Courier& courier, Holder& holder) : parts(courier, holder), lander(courier, holder) {}

  Parts parts;
  PartLander lander;
};

// What a mounted one has besides.
struct Server {
  Server(Courier& courier, Holder& holder, Parts& parts, const fs::VolumeOptions& options,
         const std::string& host, std::unique_ptr<trace::Recorder> trace)
      : recorder(std::move(trace)),
        desk(courier, holder.segment_bytes()),
        locks(courier),
        copies(holder),
        fetching(courier, holder, copies),
        maps(courier),
        drafts(courier, holder, parts),
        reader(courier, holder, maps, fetching),
        pages(courier, drafts, reader, holder.segment_bytes()),
        files(courier, holder, drafts, maps, reader, pages, options, recorder.get()),
        steward(courier, host, holder, parts, copies, drafts, recorder.get()),
        closer(kCloseIdleEvery, [this] { copies.CloseIdle(); }),
        tidier(kTidyPagesEvery, [this] { pages.Tidy(); }),
        publisher(kPublishDueEvery, [this, &courier, &holder] {
          drafts.PublishDue();
          if (holder.engine().room.memory_short()) Tell(courier, kNamesRank, kNeedRoom, Duration());
        }) {}

  std::unique_ptr<trace::Recorder> recorder;
  LayoutDesk desk;
  LockTable locks;
  Copies copies;
  Fetching fetching;
  Maps maps;
  Drafts drafts;
  FarReader reader;
  Pages pages;
  NodeFileSystem files;
  Steward steward;
  Ticker closer;
  Ticker tidier;
  Ticker publisher;
};

Result<std::unique_ptr<Holder>> OpenHolder(const fs::VolumeOptions& options) {
  if (mkdir(options.state.c_str(), S_IRWXU) != 0 && errno != EEXIST) return Errno(options.state.native());
  return Holder::Open(options);
}

}  // namespace

struct Node::Members {
  std::filesystem::path folder;
  std::unique_ptr<Holder> holder;
  std::optional<Keeper> keeper;
  std::optional<Server> server;
};

Node::Node(std::unique_ptr<Members> members) : members_(std::move(members)) {}

Node::~Node() = default;

Result<std::unique_ptr<Node>> Node::Open(Courier& courier, const fs::VolumeOptions& options,
                                         const std::string& host) {
  auto members = std::make_unique<Members>();
  fs::VolumeOptions own = options;
  own.state = members->folder = FolderIn(options.state);
  std::unique_ptr<trace::Recorder> recorder;
  if (!options.trace.empty()) recorder = TRY(trace::Recorder::Open(options.trace));
  members->holder = TRY(OpenHolder(own));
  members->keeper.emplace(courier, *members->holder);
  members->server.emplace(courier, *members->holder, members->keeper->parts, options, host,
                          std::move(recorder));
  return std::unique_ptr<Node>(new Node(std::move(members)));
}

Result<std::unique_ptr<Node>> Node::Reopen(Courier& courier, const fs::VolumeOptions& options) {
  auto members = std::make_unique<Members>();
  const std::filesystem::path folder = members->folder = FolderIn(options.state);
  Result<fs::VolumeOptions> stored = fs::Volume::StoredOptions(folder);
  if (stored.code() == ENOENT) {
    stored = fs::VolumeOptions{.backing = options.backing,
                               .state = folder,
                               .tiers = {{.name = "none", .devices = {{folder, options.segment_bytes}}}},
                               .segment_bytes = options.segment_bytes};
  }
  fs::VolumeOptions own = TRY(std::move(stored));
  own.io_engine = options.io_engine;
  own.boot_id = options.boot_id;
  members->holder = TRY(OpenHolder(own));
  members->keeper.emplace(courier, *members->holder);
  return std::unique_ptr<Node>(new Node(std::move(members)));
}

placement::Engine& Node::engine() { return members_->holder->engine(); }

fs::FileSystem& Node::file_system() { return members_->server->files; }

fs::Sharing& Node::sharing() { return members_->server->files; }

void Node::SetKernelPages(fs::KernelPages* pages) { members_->server->pages.SetKernel(pages); }

void Node::ReleaseAll() { members_->server->files.ReleaseAll(); }

Result<> Node::Destroy() {
  members_->server.reset();
  members_->keeper.reset();
  TRY(members_->holder->Destroy());
  rmdir(members_->folder.c_str());
  return {};
}

}  // namespace tierfs::cluster
