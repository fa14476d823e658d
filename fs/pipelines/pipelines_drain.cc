#include "base/system/mount_table.h"
#include "fs/pipelines/pipeline_run.h"
#include "fs/pipelines/stages/output_path.h"

namespace tierfs::fs {
namespace {

constexpr Duration kPipelinePoll = std::chrono::milliseconds(100);
// The kernel's release of a file can come a little after its close has returned.
constexpr Duration kLatestRelease = std::chrono::seconds(1);

bool CoversAll(std::span<const std::string> paths) {
  return std::ranges::any_of(paths, [](const std::string& path) { return path.empty() || path == "."; });
}

bool Covers(std::span<const std::string> paths, const std::string& file) {
  return CoversAll(paths) ||
         std::ranges::any_of(paths, [&](const std::string& path) { return IsWithin(file, path); });
}

bool CoversAny(std::span<const std::string> paths, const std::vector<Ancestor>& ancestors) {
  return std::ranges::any_of(ancestors,
                             [&](const Ancestor& ancestor) { return Covers(paths, ancestor.input_path); });
}

bool Concerns(const Pipelines::Parts& parts, InodeId id, std::span<const std::string> paths) {
  Txn txn(parts.names);
  const Result<PipelineMark> mark = ReadMark(parts.names.store(), id);
  if (!mark) return true;
  const std::string input = InputPathOf(txn, *mark);
  const Result<std::string> output = pipeline::OutputPath(mark->pipeline.recipe.output, input);
  return Covers(paths, input) || (output && Covers(paths, *output)) || CoversAny(paths, mark->ancestors);
}

}  // namespace

bool Pipelines::Await(std::span<const std::string> paths,
                      const std::function<bool(size_t, Duration)>& go_on) {
  if (!enabled_) return true;
  const Instant start = Clock::Now();
  const uint64_t before = Txn(parts_.names).NewId();
  ++awaiting_;
  std::vector<InodeId> files = DueFiles(paths, before, start);
  while (!files.empty()) {
    MutexLock lock(mutex_);
    work_.NotifyAll();
    const bool done = done_.WaitFor(lock, kPipelinePoll, [&]() REQUIRES(mutex_) {
      while (!files.empty() && !IsDue(files.back(), before, start)) files.pop_back();
      return files.empty();
    });
    Instant waiting_since = Clock::Now();
    for (const auto& control : running_)
      waiting_since = std::min(waiting_since, control->waiting_since.load());
    lock.unlock();
    // A result that is the input of another rule takes another round.
    if (done) files = DueFiles(paths, before, start);
    if (!files.empty() && !go_on(files.size(), Clock::Now() - waiting_since)) break;
  }
  --awaiting_;
  return files.empty();
}

bool Pipelines::IsDue(InodeId id, uint64_t before, Instant start) {
  const Owed* owed = Find(id);
  if (owed == nullptr || owed->since >= before) return false;
  return !owed->open || Clock::Now() < std::min(owed->closed_at, start) + kLatestRelease;
}

// The next to run comes last.
std::vector<InodeId> Pipelines::DueFiles(std::span<const std::string> paths, uint64_t before, Instant start) {
  std::vector<InodeId> files;
  {
    // Within a Txn, a result that is an input has its place in the order.
    const Txn txn(parts_.names);
    const MutexLock lock(mutex_);
    for (const auto& [id, owed] : owed_) {
      if (IsDue(id, before, start)) files.push_back(id);
    }
    std::ranges::sort(files, std::greater<>(),
                      [this](InodeId id) REQUIRES(mutex_) { return Find(id)->since; });
  }
  if (!CoversAll(paths)) std::erase_if(files, [&](InodeId id) { return !Concerns(parts_, id, paths); });
  return files;
}

std::vector<InodeId> Pipelines::ResultsOf(std::span<const std::string> paths) {
  std::vector<InodeId> results;
  if (!enabled_ || CoversAll(paths)) return results;
  placement::Drains& drains = parts_.drains;
  for (const InodeId id : drains.PendingBefore(drains.Now())) {
    const std::optional<PipelineOrigin> origin = ReadOrigin(parts_.names.store(), id);
    if (origin && CoversAny(paths, origin->ancestors)) results.push_back(id);
  }
  return results;
}

std::vector<std::string> Pipelines::OpenInputs(std::span<const std::string> paths) {
  std::vector<std::string> inputs;
  if (!enabled_) return inputs;
  Txn txn(parts_.names);
  const MutexLock lock(mutex_);
  for (const auto& [id, owed] : owed_) {
    const Inode* inode = owed.open ? txn.Find(id) : nullptr;
    if (inode == nullptr || !inode->HasName(owed.name)) continue;
    if (std::string path = txn.PathOf(owed.name); Covers(paths, path)) inputs.push_back(std::move(path));
  }
  return inputs;
}

Result<uint64_t> Pipelines::CountFailures(std::span<const std::string> paths) {
  uint64_t count = 0;
  TRY(ForEachFailure(parts_.names.store(),
                     [&](const metad::Notice& failure) { count += Covers(paths, failure.path) ? 1 : 0; }));
  return count;
}

size_t Pipelines::pending() {
  const MutexLock lock(mutex_);
  const auto goes_on = [](const std::shared_ptr<RunControl>& control) { return !control->called_off; };
  return ready_.size() + std::ranges::count_if(running_, goes_on);
}

bool Pipelines::AwaitIdle() {
  MutexLock lock(mutex_);
  done_.Wait(lock, [this]() REQUIRES(mutex_) { return !owed_.empty() || running_.empty(); });
  return owed_.empty();
}

}  // namespace tierfs::fs
