#include "base/env/thread.h"
#include "base/log.h"
#include "fs/pipelines/pipeline_run.h"

namespace tierfs::fs {
namespace {

// A file is often renamed, or opened again, just after its close.
constexpr Duration kStartDelay = std::chrono::milliseconds(100);

}  // namespace

void Pipelines::Stop() {
  {
    const MutexLock lock(mutex_);
    stopping_ = true;
    for (const std::shared_ptr<RunControl>& control : running_) control->called_off = true;
    work_.NotifyAll();
  }
  workers_.clear();
}

void Pipelines::Work(FileSystem& client) {
  thread_state.in_background = true;
  while (const std::optional<Turn> turn = Take()) {
    Settle(*turn, Attempt(client, *turn));
    const MutexLock lock(mutex_);
    std::erase(running_, turn->control);
    done_.NotifyAll();
  }
}

std::optional<Pipelines::Turn> Pipelines::Take() {
  MutexLock lock(mutex_);
  while (!stopping_) {
    Instant wake = std::min(LapsePlaceholders(), Clock::Now() + std::chrono::days(1));
    if (!ready_.empty()) {
      const InodeId id = ready_.begin()->second;
      Owed& owed = *Find(id);
      if (awaited() || Clock::Now() >= owed.closed_at + kStartDelay) {
        ready_.erase(ready_.begin());
        owed.run = running_.emplace_back(std::make_shared<RunControl>());
        // Another takes over the queue and the timers.
        work_.NotifyOne();
        return Turn{id, owed.run};
      }
      wake = std::min(wake, owed.closed_at + kStartDelay);
    }
    work_.WaitUntil(lock, wake);
  }
  return std::nullopt;
}

Result<> Pipelines::Attempt(FileSystem& client, const Turn& turn) {
  PipelineMark mark;
  {
    // The mark is in the store only once the Txn that made it has ended.
    Txn txn(parts_.names);
    if (turn.control->called_off) return Error{ECANCELED};
    mark = TRY(ReadMark(parts_.names.store(), turn.input));
    if (IsSuperseded(txn, *TRY(txn.Get(turn.input)), mark.name)) return {};
  }
  return PipelineRun(parts_, *this, client, turn.input, std::move(mark), *turn.control).Make();
}

// Whether a newer file has taken the name, and will have the same result.
bool Pipelines::IsSuperseded(Txn& txn, const Inode& inode, const metad::Link& name) {
  if (inode.HasName(name)) return false;
  const InodeId holder = txn.GetDentry(name).want;
  const MutexLock lock(mutex_);
  const Owed* newer = Find(holder);
  return newer != nullptr && !newer->open && newer->name == name;
}

void Pipelines::NoteResult(Txn& txn, InodeId input, Inode& result, const metad::Link& name,
                           const std::vector<Ancestor>& ancestors) {
  if (!Mark(txn, result, name, ancestors)) {
    PassPlaceholder(input, result);
    return;
  }
  // It is the input of another rule, and its name will say whether it stays scratch.
  result.scratch = true;
  parts_.backlog.Forget(result.id);
  const MutexLock lock(mutex_);
  Owed& first = *Find(input);
  Owed& next = *Find(result.id);
  if (first.placeholder != metad::kNoFile)
    parts_.backlog.Forget(std::exchange(next.placeholder, std::exchange(first.placeholder, metad::kNoFile)));
  Interrupt(result.id, next);
  next.since = first.since;
  Queue(txn, result.id, next);
}

bool Pipelines::IsStranded(Txn& txn, const Inode& inode) const {
  const auto runs = [&](const metad::Link& name) {
    return ChoosePipeline(rules_, txn.PathOf(name)).has_value();
  };
  return inode.scratch && !inode.names.empty() && std::ranges::none_of(inode.names, runs);
}

void Pipelines::PassPlaceholder(InodeId from, const Inode& to) {
  const MutexLock lock(mutex_);
  const metad::FileId placeholder = std::exchange(Find(from)->placeholder, metad::kNoFile);
  if (placeholder != metad::kNoFile) parts_.backlog.Transfer(placeholder, to);
}

void Pipelines::Settle(const Turn& turn, const Result<>& outcome) {
  {
    Txn txn(parts_.names);
    // Whoever called it off has seen to the next run. If all is stopping, the failure is not the pipeline's.
    if (turn.control->called_off || parts_.backlog.stopping()) return;
    Inode& inode = *txn.Find(turn.input);
    const Result<PipelineMark> mark = ReadMark(parts_.names.store(), inode.id);
    const std::string path = mark ? InputPathOf(txn, *mark) : txn.PathOf(inode);
    if (outcome) {
      EraseFailure(txn.batch(), path);
    } else {
      const char* fate = inode.removed() ? "; the input had been removed" : "; the input is kept";
      PutFailure(txn.batch(), {path, "failed: " + outcome.error().Message() + fate});
      if (inode.stays()) PassPlaceholder(inode.id, inode);
      parts_.scratch.End(txn, inode);
    }
    Retire(txn, inode);
  }
  if (!outcome) parts_.scratch.ReapplyPolicies({turn.input});
  parts_.lifecycle.Reap(turn.input);
  LogIfFailed(parts_.names.store().Commit());
}

}  // namespace tierfs::fs
