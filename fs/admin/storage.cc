#include "fs/admin/storage.h"

#include <fmt/core.h>

#include "base/log.h"
#include "fs/admin/state_folder.h"
#include "fs/pipelines/pipeline_records.h"
#include "placement/rules/hints.h"

namespace tierfs::fs {
namespace {

using placement::Hint;

Result<bool> HasScratchHint(std::string_view record) {
  // Few inodes have a hint, and a record holds the names of its xattrs as they are.
  if (record.find(placement::KeyOfHint(Hint::kMode)) == std::string_view::npos) return false;
  const metad::Inode inode = TRY(metad::Decode<metad::Inode>(record));
  const std::string* mode = placement::HintOf(inode, Hint::kMode);
  return mode != nullptr && placement::ModeNamed(*mode) == placement::Mode::kScratch;
}

// The next job finds the state folder by itself, and could not tell that its output would be dropped.
Result<> DropScratchHints(placement::Engine& engine) {
  std::vector<metad::FileId> hinted;
  TRY(engine.store.Scan(metad::Key(metad::Table::kInode),
                        [&](std::string_view key, std::string_view record) -> Result<> {
                          if (TRY(HasScratchHint(record))) hinted.push_back(metad::KeyNumber(key, 0));
                          return {};
                        }));
  for (const metad::FileId id : hinted) {
    metad::Txn txn(engine.names);
    for (const Hint hint : {Hint::kMode, Hint::kLifetime})
      placement::SetHint(txn, *TRY(txn.Get(id)), hint, std::nullopt);
  }
  return {};
}

// Leaves drained records and pools as the workflow's next step should find them. No thread may be at work.
Result<> PrepareToKeep(placement::Engine& engine) {
  std::vector<metad::FileId> files;
  TRY(engine.layouts.ForEach([&](const metad::Layout& layout) -> Result<> {
    if (!layout.segments.empty()) files.push_back(layout.id);
    return {};
  }));
  for (const metad::FileId id : files) {
    const metad::LayoutPtr layout = TRY(engine.layouts.Find(id));
    if (!layout) continue;
    const metad::LayoutLock lock(layout->mutex);
    engine.buffer.ChecksumClean(*layout);
    engine.hierarchy.Save(*layout);
  }
  TRY(engine.store.EraseAll(metad::Key(metad::Table::kNotice)));
  TRY(DropScratchHints(engine));
  TRY(ErasePipelineRecords(engine.store));
  engine.hierarchy.PublishClean(true);
  return engine.store.Sync();
}

Result<placement::Engine::Backing> OpenBacking(const VolumeOptions& options, tiers::Testbed& testbed) {
  const tiers::IoEngine engine = TRY(tiers::ResolveIoEngine(options.io_engine));
  auto emulated = TRY(tiers::EmulatedDevice::Make(testbed, options.hardware.backing));
  Result<tiers::BackingDir> root = tiers::BackingDir::OpenRoot(options.backing, std::move(emulated));
  const Result<struct stat> attr = root ? root->Stat(".") : root.error();
  if (!attr) {
    return Explained(attr.code(), fmt::format("{}: {}; the backing directory must exist and be usable",
                                              options.backing.string(), Error{attr.code()}.Message()));
  }
  return placement::Engine::Backing{*std::move(root), attr->st_dev, engine};
}

}  // namespace

Result<std::unique_ptr<Storage>> Storage::Open(const VolumeOptions& options, placement::Rules rules,
                                               const Recover& recover) {
  tiers::Testbed testbed(options.hardware.catalog, options.hardware.slowdown);
  placement::Engine::Backing backing = TRY(OpenBacking(options, testbed));
  const tiers::IoEngine io_engine = backing.io_engine;
  metad::Superblock super = TRY(NewSuperblock(options));
  std::unique_ptr<Storage> storage(new Storage(options.state));
  storage->store_ = TRY(metad::Store::Open(RecordsFolder(options.state), metad::Store::Access::kReadWrite));
  metad::Store& store = *storage->store_;
  if (const std::optional<metad::Superblock> stored = TRY(ReadSuperblock(store))) {
    if (stored->backing != super.backing) {
      return Explained(EINVAL, fmt::format("{}: the state folder was made for {}; choose another --state",
                                           options.state.string(), stored->backing));
    }
    if (stored->tiers != super.tiers || stored->segment_bytes != super.segment_bytes)
      return std::unique_ptr<Storage>();
    super = *stored;
    storage->inherited_ = true;
  }
  // The record comes before the pools that it names, and before the pieces of this run.
  ++super.run;
  TRY(SetKept(options.state, false));
  TRY(WriteSuperblock(store, super));

  storage->names_ = TRY(metad::Namespace::Open(store, options.cached_inodes));
  storage->engine_ =
      std::make_unique<placement::Engine>(options.placement, std::move(rules), *storage->names_, super,
                                          std::move(backing), std::max<size_t>(options.cached_inodes / 4, 1));
  placement::Engine& engine = *storage->engine_;
  if (const Result<> opened = OpenPools(engine.hierarchy, super, options.tiers, testbed, io_engine, false);
      !opened) {
    if (!storage->inherited_) LogIfFailed(storage->Close(/*keeps=*/false));
    return opened.error();
  }
  if (!storage->inherited_) return storage;
  const std::string boot_id = BootId(options.boot_id);
  const bool rebooted = std::exchange(super.boot_id, boot_id) != boot_id;
  const bool reranks =
      std::exchange(super.eviction, options.placement.eviction) != options.placement.eviction;
  TRY(recover(engine, rebooted, reranks));
  TRY(WriteSuperblock(store, super));
  return storage;
}

Result<> Storage::RemovePools(const std::filesystem::path& state) {
  const auto store = TRY(metad::Store::Open(RecordsFolder(state), metad::Store::Access::kReadWrite));
  const std::optional<metad::Superblock> super = TRY(ReadSuperblock(*store));
  if (!super) return {};
  placement::Hierarchy hierarchy(*store, super->segment_bytes, super->run + 1);
  tiers::Testbed testbed;
  TRY(OpenPools(hierarchy, *super, OptionsOf(*super, state).tiers, testbed, tiers::IoEngine::kPosix, false));
  return hierarchy.Destroy();
}

Storage::~Storage() {
  if (engine_) engine_->organizer.Stop();
}

Result<> Storage::Close(bool keeps) {
  engine_->organizer.Stop();
  TRY(keeps ? PrepareToKeep(*engine_) : engine_->hierarchy.Destroy());
  engine_.reset();
  store_.reset();
  return keeps ? SetKept(state_, true) : metad::Store::Destroy(RecordsFolder(state_));
}

}  // namespace tierfs::fs
