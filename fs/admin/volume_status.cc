#include "base/log.h"
#include "fs/admin/tier_status.h"
#include "fs/admin/tree_walk.h"
#include "fs/admin/volume_parts.h"
#include "prefetch/prefetcher.h"

namespace tierfs::fs {
namespace {

using placement::Outcome;

// A landing that has had no answer for this long is reported.
constexpr Duration kReportSilenceAfter = std::chrono::seconds(5);

void CountHeld(placement::Engine& engine, std::span<const placement::Trouble> troubles,
               VolumeStatus& status) {
  for (const InodeId id : engine.backlog.HeldBehind(troubles)) {
    Txn txn(engine.names);
    const Inode* inode = txn.Find(id);
    if (inode == nullptr || !inode->published() ||
        (!inode->removed() && inode->backing_links.size() <= inode->names.size()))
      continue;
    ++status.held_removals;
    if (inode->removed() && inode->is_file()) status.held_bytes += inode->validator.size;
  }
}

Result<FileLocation> Locate(placement::Engine& engine, const std::string& path, const Entry& entry) {
  FileLocation location{path, static_cast<uint64_t>(entry.attr.st_size), 0,
                        std::vector<uint64_t>(engine.hierarchy.size())};
  placement::FilePolicy file_policy;
  if (Txn txn(engine.names); const Inode* inode = txn.Find(entry.inode))
    file_policy = engine.PolicyFor(txn, *inode, &location.rules);
  if (const metad::LayoutPtr layout = TRY(engine.layouts.Find(entry.inode))) {
    const LayoutLock lock(layout->mutex);
    if (layout->file_policy.pin_is_chosen) file_policy.pin = layout->file_policy.pin;
    for (const auto& [index, segment] : layout->segments) {
      location.dirty_bytes += segment.dirty.bytes();
      location.tier_bytes[segment.live.tier] += segment.live.valid.bytes();
    }
  }
  location.mode = file_policy.mode;
  location.policy = placement::PolicyAt(file_policy.policy).name;
  if (file_policy.pin && file_policy.mode != placement::Mode::kBypass)
    location.pinned_to = engine.hierarchy[*file_policy.pin].name;
  return location;
}

}  // namespace

VolumeStatus Volume::Status() {
  placement::Engine& engine = *parts_->engine;
  if (parts_->core) parts_->core->lending.CollectAll();
  LogIfFailed(engine.store.Commit());
  engine.hierarchy.Collect();
  VolumeStatus status{.pending_files = engine.backlog.size()};
  ProblemList problems(status);
  std::vector<placement::Trouble> troubles = engine.backlog.Troubles(
      std::min({kReportSilenceAfter, engine.settings.refusal_timeout, parts_->gave_up_after.load()}));
  std::erase_if(troubles,
                [](const placement::Trouble& trouble) { return trouble.kind == Outcome::Kind::kOpen; });
  for (const placement::Trouble& trouble : troubles) {
    problems.Add(trouble.kind == Outcome::Kind::kLost ? Problem::Kind::kLost : Problem::Kind::kRefused, [&] {
      Txn txn(engine.names);
      const Inode* inode = txn.Find(trouble.file);
      return metad::Notice{inode != nullptr ? txn.PathOf(*inode) : ".", trouble.error.Message()};
    });
  }
  CountHeld(engine, troubles, status);
  LogIfFailed(engine.names.ForEachNotice(
      [&](metad::Notice notice) { problems.Add(Problem::Kind::kNotice, [&] { return notice; }); }));

  LogIfFailed(ForEachFailure(engine.store, [&](metad::Notice failure) {
    problems.Add(Problem::Kind::kPipeline, [&] { return failure; });
  }));
  if (parts_->core) status.pending_pipelines = parts_->core->pipelines.pending();

  AddTiers(engine, status, problems);
  if (const auto failure = parts_->recorder ? parts_->recorder->failure() : std::nullopt)
    problems.Add(Problem::Kind::kNotice, [&] { return metad::Notice{parts_->recorder->path(), *failure}; });
  if (Core* core = parts_->core.get()) {
    status.prefetch.dropped_events = core->prefetching.prefetcher().dropped_events();
    status.preload = {.read_bytes = core->lending.read_bytes, .written_bytes = core->lending.written_bytes};
  }
  return status;
}

Result<> Volume::Where(const std::string& path, const std::function<void(const FileLocation&)>& visit) {
  return VisitFiles(file_system(), path, [&](const std::string& at, const Entry& entry) -> Result<> {
    visit(TRY(Locate(*parts_->engine, at, entry)));
    return {};
  });
}

}  // namespace tierfs::fs
