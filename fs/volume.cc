#include "fs/volume.h"

#include <fmt/core.h>
#include <unistd.h>

#include "base/log.h"
#include "base/text.h"
#include "fs/admin/keeping.h"
#include "fs/admin/state_folder.h"
#include "fs/admin/volume_parts.h"
#include "placement/recovery/recovery.h"

namespace tierfs::fs {
namespace {

using metad::Store;

// Lands what a state folder with other tiers holds. Returns what the user has yet to be told.
Result<std::vector<Problem>> DrainOldTiers(const VolumeOptions& wanted, VolumeOptions stored) {
  stored.io_engine = wanted.io_engine;
  stored.placement = wanted.placement;
  stored.placement.rules.clear();  // They speak of the new tiers.
  stored.boot_id = wanted.boot_id;
  const std::unique_ptr<Volume> volume = TRY(Volume::Open(stored));
  if (!TRY(volume->Flush({.timeout = wanted.placement.refusal_timeout})).landed) {
    return Explained(
        EIO, fmt::format("{}: the state folder holds data in other tiers that cannot land; run tierfs "
                         "recover --state {} to see why",
                         wanted.state.string(), ShellQuote(wanted.state.string())));
  }
  std::vector<Problem> notices = volume->Status().problems;
  TRY(volume->Close());
  return notices;
}

Result<placement::Rules> RulesOf(const VolumeOptions& options) {
  const placement::Settings& settings = options.placement;
  std::vector<std::string> names(options.tiers.size());
  std::ranges::transform(options.tiers, names.begin(), &TierOptions::name);
  return placement::Rules::Make({.mode = settings.mode,
                                 .flush = settings.flush,
                                 .fsync = settings.fsync,
                                 .policy = settings.policy,
                                 .prefetch = settings.prefetch,
                                 .revalidate = settings.revalidate_after},
                                settings.rules, std::move(names));
}

bool HasDisk(const TierOptions& tier) {
  return std::ranges::any_of(tier.devices,
                             [](const DeviceOptions& device) { return !IsInMemory(device.dir); });
}

// Scratch from an earlier mount lands if this one's rules do not call it scratch.
Result<> ReviewScratch(Core& core) {
  Scratch::Changed changed;
  const std::vector<InodeId> pending = TRY(core.engine.names.PendingInodes());
  for (const InodeId id : pending) {
    Txn txn(core.engine.names);
    Inode* inode = txn.Find(id);
    if (inode == nullptr || !inode->stays()) continue;
    for (const metad::Link& name : inode->names) core.scratch.AtNaming(txn, *inode, name, false, changed);
  }
  core.scratch.ReapplyPolicies(changed);
  return {};
}

}  // namespace

Volume::Volume(std::unique_ptr<Parts> parts) : parts_(std::move(parts)) {
  parts_->core->steering.Attach(*this);
}

Volume::~Volume() {
  if (parts_->core) parts_->core->steering.Stop();
  if (parts_->engine) parts_->engine->organizer.Stop();
}

Result<std::unique_ptr<Volume>> Volume::Open(const VolumeOptions& options) {
  tiers::Testbed testbed(options.hardware.catalog, options.hardware.slowdown);
  placement::Engine::Backing backing = TRY(OpenBacking(options, testbed));
  metad::Superblock super = TRY(NewSuperblock(options));
  placement::Rules rules = TRY(RulesOf(options));
  auto parts = std::make_unique<Parts>();
  parts->state = options.state;
  parts->keep = options.keep;
  if (!options.trace.empty()) parts->recorder = TRY(trace::Recorder::Open(options.trace));
  parts->store = TRY(Store::Open(RecordsFolder(options.state), Store::Access::kReadWrite));
  const std::optional<metad::Superblock> stored = TRY(ReadSuperblock(*parts->store));
  if (stored) {
    const VolumeOptions old = OptionsOf(*stored, options.state);
    if (old.backing != options.backing) {
      return Explained(EINVAL, fmt::format("{}: the state folder was made for {}; choose another --state",
                                           options.state.string(), old.backing.string()));
    }
    if (stored->tiers != super.tiers || old.segment_bytes != options.segment_bytes) {
      parts.reset();
      const std::vector<Problem> notices = TRY(DrainOldTiers(options, old));
      std::unique_ptr<Volume> volume = TRY(Open(options));
      for (const Problem& notice : notices)
        Txn(*volume->parts_->names).AddNotice({notice.path, notice.message});
      return volume;
    }
    super = *stored;
  }
  // The record comes before the pools that it names, and before the pieces of this run.
  ++super.run;
  TRY(SetKept(options.state, false));
  TRY(WriteSuperblock(*parts->store, super));

  parts->names = TRY(metad::Namespace::Open(*parts->store, options.cached_inodes));
  const tiers::IoEngine io_engine = backing.io_engine;
  parts->engine =
      std::make_unique<placement::Engine>(options.placement, std::move(rules), *parts->names, super,
                                          std::move(backing), std::max<size_t>(options.cached_inodes / 4, 1));
  placement::Engine& engine = *parts->engine;
  engine.hierarchy.far = options.far ? &options.far(engine) : nullptr;
  if (const Result<> opened = OpenPools(engine.hierarchy, super, options.tiers, testbed, io_engine, false);
      !opened) {
    if (!stored) {
      LogIfFailed(engine.hierarchy.Destroy());
      parts->engine.reset();
      parts->store.reset();
      LogIfFailed(Store::Destroy(RecordsFolder(options.state)));
    }
    return opened.error();
  }
  TRY(engine.reconciler.RefreshRoot());
  if (stored) {
    const std::string boot_id = BootId(options.boot_id);
    const bool reranks =
        std::exchange(super.eviction, options.placement.eviction) != options.placement.eviction;
    TRY(Pipelines::PrepareRecovery(engine));
    TRY(placement::Recover(engine, std::exchange(super.boot_id, boot_id) != boot_id, reranks));
    TRY(WriteSuperblock(*parts->store, super));
  }

  const bool has_disk = std::ranges::any_of(options.tiers, HasDisk);
  parts->core =
      std::make_unique<Core>(engine, options, has_disk && !IsInMemory(options.state), parts->recorder.get());
  parts->file_system = std::make_unique<CoreFileSystem>(*parts->core);
  if (stored && !options.mountpoint.empty()) TRY(ReviewScratch(*parts->core));
  TRY(parts->core->pipelines.Start(options));
  parts->core->scratch.Start();
  engine.organizer.Start();
  parts->flusher = std::make_unique<placement::Flusher>(engine);
  return std::unique_ptr<Volume>(new Volume(std::move(parts)));
}

Result<VolumeOptions> Volume::StoredOptions(const std::filesystem::path& state) {
  const std::unique_ptr<Store> store = TRY(Store::Open(RecordsFolder(state), Store::Access::kReadOnly));
  const std::optional<metad::Superblock> super = TRY(ReadSuperblock(*store));
  if (!super) return Error{ENOENT, state.string()};
  return OptionsOf(*super, state);
}

bool Volume::IsKept(const std::filesystem::path& state) {
  return ::access(KeptMark(state).c_str(), F_OK) == 0;
}

FileSystem& Volume::file_system() { return *parts_->file_system; }

Core& Volume::core() { return *parts_->core; }

void Volume::SetKernelCache(KernelCache* cache) {
  if (parts_->core) parts_->core->kernel.Set(cache);
}

void Volume::Hurry() { parts_->engine->backlog.Hurry(); }

void Volume::ReleaseAll() {
  Core& core = *parts_->core;
  std::vector<OpenFile*> files;
  std::vector<InodeId> lingering;
  {
    const MutexLock lock(core.mutex);
    for (const auto& [file, owned] : core.open_files) files.push_back(file);
    lingering.assign(core.lingering.begin(), core.lingering.end());
  }
  for (OpenFile* file : files) file_system().Release(file);
  for (const InodeId inode : lingering) file_system().Forget(inode);
}

void Volume::DropScratch() {
  if (parts_->core->pipelines.AwaitIdle()) LogIfFailed(parts_->core->scratch.DropAll());
}

Result<std::vector<TierStatus>> Volume::Close() {
  placement::Engine& engine = *parts_->engine;
  if (!parts_->core->pipelines.AwaitIdle()) return Explained(EBUSY, "some pipelines have not run");
  // What the last landings left to tidy goes first. Anything older is the caller's to flush.
  for (const InodeId id : engine.backlog.PendingBefore(engine.backlog.Now())) {
    Txn txn(engine.names);
    const Inode* inode = txn.Find(id);
    const bool only_tidying =
        inode == nullptr || !inode->pending() ||
        (inode->removed() && !inode->published() && !inode->retained && inode->opens == 0) ||
        (inode->is_dir() && inode->names == inode->backing_links && inode->changes == metad::kTimes);
    if (!only_tidying) return Explained(EBUSY, "some changes have not landed");
  }
  TRY(parts_->core->scratch.DropAll());
  while (engine.backlog.size() > 0) {
    if (!TRY(Flush({.timeout = engine.settings.refusal_timeout})).landed)
      return Explained(EBUSY, "some changes have not landed");
  }
  TRY(parts_->store->Sync());
  parts_->core->steering.Stop();
  parts_->flusher.reset();
  engine.organizer.Stop();
  if (parts_->keep) parts_->core->listings.Store();
  parts_->core.reset();
  engine.hierarchy.ReclaimAll();
  std::vector<TierStatus> tiers = Status().tiers;
  TRY(parts_->keep ? PrepareToKeep(engine) : engine.hierarchy.Destroy());
  parts_->engine.reset();
  parts_->store.reset();
  TRY(parts_->keep ? SetKept(parts_->state, true) : Store::Destroy(RecordsFolder(parts_->state)));
  return tiers;
}

}  // namespace tierfs::fs
