#include <sched.h>

#include "fs/pipelines/pipelines.h"
#include "fs/volume.h"

namespace tierfs::fs {
namespace {

// A quarter of the processors that we may use, so that the job keeps the rest.
int PipelineThreads() {
  cpu_set_t allowed{};
  return sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? std::clamp(CPU_COUNT(&allowed) / 4, 2, 16) : 2;
}

}  // namespace

Result<> Pipelines::PrepareRecovery(metad::Namespace& names, placement::Backlog& backlog) {
  return ForEachMark(names.store(), [&](InodeId id, PipelineMark mark) {
    backlog.AddPlaceholder(mark.ticket);
    Txn txn(names);
    const Inode* inode = txn.Find(id);
    if (inode == nullptr || inode->progress() != Progress::kWriting) return;
    mark.unfinished = true;
    PutMark(txn.batch(), id, mark);
  });
}

Result<> Pipelines::Resume(const VolumeOptions& options) {
  metad::Store& store = parts_.names.store();
  const bool recovers = options.mountpoint.empty() && options.pipelines.empty();
  rules_ = recovers ? TRY(StoredPipelineRules(store)) : options.pipelines;
  TRY(StorePipelineRules(store, rules_));
  TRY(ForEachMark(store, [this](InodeId id, const PipelineMark& mark) {
    {
      Txn txn(parts_.names);
      Resume(txn, id, mark);
    }
    if (mark.unfinished) parts_.scratch.ReapplyPolicies({id});
  }));
  const MutexLock lock(mutex_);
  enabled_ = !rules_.empty() || !owed_.empty();
  if (enabled_) parts_.events.Subscribe(std::bind_front(&Pipelines::Hear, this));
  return {};
}

void Pipelines::Start(FileSystem& client) {
  for (int left = enabled_ ? PipelineThreads() : 0; left > 0; --left)
    workers_.emplace_back([this, &client] { Work(client); });
}

void Pipelines::Resume(Txn& txn, InodeId id, const PipelineMark& mark) {
  Inode* inode = txn.Find(id);
  if (inode == nullptr || (mark.unfinished && !inode->HasName(mark.name))) {
    HandBack(txn, id, mark);
    return;
  }
  PipelineMark resumed = mark;
  resumed.unfinished = false;
  // The configuration may have been mended since.
  if (std::optional<ChosenPipeline> chosen = ChoosePipeline(rules_, mark.path);
      chosen && chosen->rule == mark.pipeline.rule)
    resumed.pipeline = *std::move(chosen);
  Enter(txn, *inode, resumed, mark.ticket);
}

// Half a file has no result. It lands under the name that recovery gave it, even if it is scratch. The
// contents that it was to replace are back, and may have been owed a run themselves.
void Pipelines::HandBack(Txn& txn, InodeId id, const PipelineMark& mark) {
  EraseMark(txn.batch(), id);
  if (Inode* inode = txn.Find(id)) parts_.scratch.End(txn, *inode);
  Inode* older = txn.Find(txn.GetDentry(mark.name).want);
  if (older == nullptr || !older->is_file() || ReadMark(parts_.names.store(), older->id)) {
    parts_.backlog.Forget(mark.ticket);
    return;
  }
  PipelineMark handed = mark;
  handed.unfinished = false;
  Enter(txn, *older, handed, mark.ticket);
}

}  // namespace tierfs::fs
