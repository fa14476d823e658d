#include "fs/volume.h"

#include <fmt/core.h>
#include <unistd.h>

#include "base/log.h"
#include "base/text.h"
#include "fs/admin/flushes.h"
#include "fs/admin/local_data.h"
#include "fs/admin/locations.h"
#include "fs/admin/stager.h"
#include "fs/admin/state_folder.h"
#include "fs/admin/storage.h"
#include "fs/admin/tier_status.h"
#include "fs/core.h"
#include "placement/writeback/schedule/flusher.h"

namespace tierfs::fs {
namespace {

using metad::Store;

constexpr size_t kMostOpenNamed = 1000;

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

// Each is built on those before it, and ends before them.
struct Volume::Parts {
  bool keep = false;
  std::unique_ptr<trace::Recorder> recorder;
  std::unique_ptr<Storage> storage;
  std::unique_ptr<Core> core;
  std::optional<LocalData> local;
  std::optional<Flushes> flushes;
  std::optional<Stager> stager;
  std::unique_ptr<placement::Flusher> flusher;
};

Volume::Volume(std::unique_ptr<Parts> parts) : parts_(std::move(parts)) {}

Volume::~Volume() {
  StopWork();
  if (parts_->core) parts_->core->engine.organizer.Stop();
}

Result<std::unique_ptr<Volume>> Volume::Open(const VolumeOptions& options) {
  auto parts = std::make_unique<Parts>();
  parts->keep = options.keep;
  placement::Rules rules = TRY(RulesOf(options));
  if (!options.trace.empty()) parts->recorder = TRY(trace::Recorder::Open(options.trace));
  const auto prepare = [&](placement::Engine& engine) {
    engine.hierarchy.far = options.far ? &options.far(engine) : nullptr;
    return engine.reconciler.RefreshRoot();
  };
  const auto recover = [&](placement::Engine& engine, bool rebooted, bool reranks) -> Result<> {
    TRY(prepare(engine));
    TRY(Pipelines::PrepareRecovery(engine.names, engine.backlog));
    return engine.Recover(rebooted, reranks);
  };
  parts->storage = TRY(Storage::Open(options, std::move(rules), recover));
  if (!parts->storage) {
    parts.reset();
    const std::vector<Problem> notices = TRY(DrainOldTiers(options, TRY(StoredOptions(options.state))));
    std::unique_ptr<Volume> volume = TRY(Open(options));
    for (const Problem& notice : notices)
      Txn(volume->core().engine.names).AddNotice({notice.path, notice.message});
    return volume;
  }
  placement::Engine& engine = parts->storage->engine();
  if (!parts->storage->inherited()) TRY(prepare(engine));

  const bool has_disk = std::ranges::any_of(options.tiers, HasDisk);
  parts->core =
      std::make_unique<Core>(engine, options, has_disk && !IsInMemory(options.state), parts->recorder.get());
  Core& core = *parts->core;
  parts->local.emplace(LocalData::Parts{engine.names, core.kernel, core.open_files, core.self_copies,
                                        core.announcer, core.lending, core.errands, core.client});
  if (parts->storage->inherited() && !options.mountpoint.empty()) TRY(ReviewScratch(core));
  TRY(core.pipelines.Resume(options));
  core.data = options.data ? &options.data(core) : &*parts->local;
  parts->flushes.emplace(Flushes::Parts{engine.settings, engine.names, engine.hierarchy, engine.backlog,
                                        engine.drains, engine.lifecycle, engine.fallback, core.write_access,
                                        core.scratch, core.pipelines, core.client, *core.data},
                         core.recorder);
  parts->stager.emplace(Stager::Parts{engine.rules, engine.names, engine.layouts, engine.hierarchy,
                                      engine.lifecycle, core.kernel, core.opens, core.pins, core.client,
                                      *core.data});
  core.steering.Attach(*core.data, *parts->flushes, *parts->stager);
  core.scratch.on_new_policies = [&core](const Scratch::Changed& files) {
    LogIfFailed(core.data->FollowPolicies(files, std::nullopt));
  };
  core.pipelines.Start(core.data->client());
  core.scratch.Start();
  engine.organizer.Start();
  parts->flusher = std::make_unique<placement::Flusher>(engine.dispatcher, engine.settings.landing_threads,
                                                        std::bind_front(&placement::Engine::Land, &engine));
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

FileSystem& Volume::file_system() { return parts_->core->client; }

Core& Volume::core() { return *parts_->core; }

void Volume::SetKernelCache(KernelCache* cache) {
  if (parts_->core) parts_->core->kernel.Set(cache);
}

VolumeStatus Volume::Status() {
  Core& core = *parts_->core;
  placement::Engine& engine = core.engine;
  core.errands.CatchUp();
  VolumeStatus status{.pending_files = engine.drains.size()};
  ProblemList problems(status);
  parts_->flushes->AddTroubles(status, problems);
  LogIfFailed(engine.names.ForEachNotice(
      [&](metad::Notice notice) { problems.Add(Problem::Kind::kNotice, [&] { return notice; }); }));
  LogIfFailed(ForEachFailure(engine.store, [&](metad::Notice failure) {
    problems.Add(Problem::Kind::kPipeline, [&] { return failure; });
  }));
  status.pending_pipelines = core.pipelines.pending();
  core.errands.AddTo(status, problems);
  core.data->AddTo(status);
  return status;
}

Result<std::vector<std::string>> Volume::TierNames() {
  return TierNamesOf(TRY(parts_->core->data->Visit({}, {})));
}

Result<> Volume::Where(const std::string& path, const std::function<void(const FileLocation&)>& visit) {
  Core& core = *parts_->core;
  const auto add_policy = [&](InodeId id, FileLocation location) -> Result<> {
    placement::FilePolicy file_policy;
    if (Txn txn(core.engine.names); const Inode* inode = txn.Find(id))
      file_policy = core.engine.policies.For(txn, *inode, &location.rules);
    location.mode = file_policy.mode;
    location.policy = placement::PolicyAt(file_policy.policy).name;
    location.pinned_to = TRY(core.pins.TierOf(id, file_policy));
    visit(location);
    return {};
  };
  return VisitLocations(*core.data, core.client, path, add_policy);
}

Result<> Volume::Heatmap(const std::string& path, const std::function<void(const FileHeat&)>& visit) {
  return VisitHeat(*parts_->core->data, file_system(), path, visit);
}

Result<StageOutcome> Volume::Stage(const StageRequest& request,
                                   const std::function<bool(const StageProgress&)>& progress, uint32_t node) {
  return parts_->stager->Stage(request, progress, node);
}

Result<FlushOutcome> Volume::Flush(const FlushRequest& request, const OnProgress& progress,
                                   std::vector<Problem>* open) {
  return parts_->flushes->Flush(request, progress, open);
}

void Volume::Hurry() {
  parts_->core->engine.backlog.Hurry();
  parts_->core->data->Hurry();
}

void Volume::StopWork() {
  if (!parts_->core) return;
  parts_->core->steering.Stop();
  parts_->core->pipelines.Stop();
}

void Volume::ReleaseAll() {
  Core& core = *parts_->core;
  for (const std::shared_ptr<OpenFile>& file : core.open_files.All()) core.client.Release(file.get());
  for (const InodeId inode : core.removals.lingering()) core.removals.Forget(inode);
}

void Volume::DropScratch() {
  if (parts_->core->pipelines.AwaitIdle()) LogIfFailed(parts_->core->scratch.DropAll());
}

Result<Drained> Volume::Drain(const FlushRequest& request, const OnProgress& progress) {
  std::vector<Problem> open;
  const FlushOutcome outcome = TRY(Flush(request, progress, &open));
  Drained drained{.landed = outcome.landed, .status = Status(), .failed_pipelines = outcome.failed_pipelines};
  drained.status.problem_count += open.size();
  open.resize(std::min(open.size(), kMostOpenNamed));
  drained.status.problems.insert(drained.status.problems.end(), open.begin(), open.end());
  return drained;
}

Result<Drained> Volume::Finish(const FlushRequest& request, const OnProgress& progress,
                               const std::function<void()>& before_closing) {
  ReleaseAll();
  const uint64_t scratch_bytes = Status().scratch_bytes;
  DropScratch();
  Drained drained = TRY(Drain(request, progress));
  if (!drained.landed) return drained;
  if (before_closing) before_closing();
  drained.dropped_scratch_bytes = scratch_bytes;
  drained.kept = parts_->keep;
  drained.status.tiers = TRY(Close());
  return drained;
}

Result<std::vector<TierStatus>> Volume::Close() {
  placement::Engine& engine = parts_->core->engine;
  if (!parts_->core->pipelines.AwaitIdle()) return Explained(EBUSY, "some pipelines have not run");
  // What the last landings left to tidy goes first. Anything older is the caller's to flush.
  for (const InodeId id : engine.drains.PendingBefore(engine.drains.Now())) {
    Txn txn(engine.names);
    const Inode* inode = txn.Find(id);
    const bool only_tidying =
        inode == nullptr || !inode->pending() ||
        (inode->removed() && !inode->published() && !inode->has_role() && inode->opens == 0) ||
        (inode->is_dir() && inode->names == inode->backing_links && inode->changes == metad::kTimes);
    if (!only_tidying) return Explained(EBUSY, "some changes have not landed");
  }
  TRY(parts_->core->scratch.DropAll());
  while (engine.drains.size() > 0) {
    if (!TRY(Flush({.timeout = engine.settings.refusal_timeout})).landed)
      return Explained(EBUSY, "some changes have not landed");
  }
  TRY(engine.store.Sync());
  StopWork();
  parts_->flusher.reset();
  TRY(parts_->core->data->Stop(parts_->keep));
  engine.organizer.Stop();
  if (parts_->keep) parts_->core->listings.Store();
  parts_->core.reset();
  engine.hierarchy.ReclaimAll();
  VolumeStatus last;
  ProblemList problems(last);
  if (engine.hierarchy.far == nullptr) AddTiers(engine.hierarchy, engine.tree, last, problems);
  TRY(parts_->storage->Close(parts_->keep));
  return last.tiers;
}

}  // namespace tierfs::fs
