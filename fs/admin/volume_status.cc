#include "base/log.h"
#include "fs/admin/tier_status.h"
#include "fs/admin/volume_parts.h"

namespace tierfs::fs {
namespace {

using placement::Outcome;

// A landing that has had no answer for this long is reported.
constexpr Duration kReportSilenceAfter = std::chrono::seconds(5);

void CountHeld(placement::Engine& engine, std::span<const placement::Trouble> troubles,
               VolumeStatus& status) {
  for (const InodeId id : engine.drains.HeldBehind(troubles)) {
    Txn txn(engine.names);
    const Inode* inode = txn.Find(id);
    if (inode == nullptr || !inode->published() ||
        (!inode->removed() && inode->backing_links.size() <= inode->names.size()))
      continue;
    ++status.held_removals;
    if (inode->removed() && inode->is_file()) status.held_bytes += inode->validator.size;
  }
}

}  // namespace

VolumeStatus Volume::Status() {
  Core& core = *parts_->core;
  placement::Engine& engine = core.engine;
  core.lending.CollectAll();
  LogIfFailed(engine.store.Commit());
  engine.hierarchy.Collect();
  VolumeStatus status{.pending_files = engine.drains.size()};
  ProblemList problems(status);
  std::vector<placement::Trouble> troubles = engine.drains.Troubles(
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
  status.pending_pipelines = core.pipelines.pending();

  AddTiers(engine, status, problems);
  if (const auto failure = parts_->recorder ? parts_->recorder->failure() : std::nullopt)
    problems.Add(Problem::Kind::kNotice, [&] { return metad::Notice{parts_->recorder->path(), *failure}; });
  core.data->AddTo(status);
  return status;
}

}  // namespace tierfs::fs
