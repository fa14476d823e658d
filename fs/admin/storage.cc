#include "fs/admin/storage.h"

#include <fmt/core.h>

#include "base/log.h"
#include "fs/admin/keeping.h"
#include "fs/admin/state_folder.h"

namespace tierfs::fs {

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
