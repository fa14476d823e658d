#include "cluster/metadata/remote_tiers.h"

#include "base/env/thread.h"
#include "base/log.h"

namespace tierfs::cluster {
namespace {

// So that many releases share one sync and one message.
constexpr Duration kGatherFor = std::chrono::milliseconds(2);
constexpr int kMostMoves = 4;

// Gives each rank its own.
template <typename Reply>
Result<std::vector<Reply>> AskHolders(const Extents& extents, const auto& begin) {
  std::map<Rank, Extents> by_rank;
  for (const Extent& extent : extents) by_rank[extent.rank].push_back(extent);
  std::vector<Pending<Reply>> calls;
  calls.reserve(by_rank.size());
  for (const auto& [rank, own] : by_rank) calls.push_back(begin(rank, own));
  return WaitForAll(calls);
}

}  // namespace

RemoteTiers::RemoteTiers(RpcEndpoint& rpc, metad::Namespace& names, metad::Layouts& layouts,
                         placement::Hierarchy& hierarchy, placement::Backlog& backlog)
    : rpc_(rpc), names_(names), layouts_(layouts), hierarchy_(hierarchy), backlog_(backlog), thread_([this] {
        Run();
      }) {}

RemoteTiers::~RemoteTiers() { Stop(); }

void RemoteTiers::Stop() {
  {
    const MutexLock lock(mutex_);
    stopping_ = true;
    released_.NotifyOne();
  }
  thread_.Join();
}

Result<Extents> RemoteTiers::Land(FileId file, uint64_t ino, const Extents& extents) {
  Base base{.file = file, .ino = ino};
  for (int moves = 0;; ++moves) {
    {
      metad::Txn txn(names_);
      base.backing_path = txn.BackingPathOf(*TRY(txn.Get(file)));
    }
    const Result<std::vector<Extents>> answers = AskHolders<Extents>(
        extents, [&](Rank rank, const Extents& own) { return Begin(rpc_, rank, kLand, base, own); });
    // Another landing may have moved a directory above it.
    if (answers.code() == ESTALE && moves < kMostMoves) continue;
    Extents missing;
    for (const Extents& answer : TRY(answers)) missing.insert(missing.end(), answer.begin(), answer.end());
    backlog_.Heartbeat(file, false);
    return missing;
  }
}

Result<> RemoteTiers::Harden(const Extents& extents) {
  TRY(AskHolders<Nothing>(extents,
                          [&](Rank rank, const Extents& own) { return Begin(rpc_, rank, kHarden, own); }));
  return {};
}

Result<Surveyed> RemoteTiers::Survey(const Extents& extents) {
  const std::vector<Surveyed> answers = TRY(AskHolders<Surveyed>(
      extents, [&](Rank rank, const Extents& own) { return Begin(rpc_, rank, kSurvey, own); }));
  Surveyed all;
  for (const Surveyed& answer : answers) {
    all.missing.insert(all.missing.end(), answer.missing.begin(), answer.missing.end());
    all.held_bytes += answer.held_bytes;
    all.dirty_bytes += answer.dirty_bytes;
  }
  return all;
}

Result<Extents> RemoteTiers::Missing(const Extents& extents) { return TRY(Survey(extents)).missing; }

void RemoteTiers::Release(Extents dropped, Extents landed) {
  const MutexLock lock(mutex_);
  for (const Extent& extent : dropped) {
    waiting_[extent.rank].dropped.push_back(extent);
    needs_sync_ = needs_sync_ || extent.state == Extent::State::kDurable;
  }
  for (const Extent& extent : landed) waiting_[extent.rank].landed.push_back(extent);
  needs_sync_ = needs_sync_ || !landed.empty();
  released_.NotifyOne();
}

Result<> RemoteTiers::Settle() {
  const MutexLock sending(sending_mutex_);
  MutexLock lock(mutex_);
  const std::map<Rank, Released> batch = std::exchange(waiting_, {});
  const bool syncs = std::exchange(needs_sync_, false);
  lock.unlock();
  // No record that a crash could bring back may count on what a node lets go of.
  TRY(syncs ? names_.store().Sync() : names_.store().Commit());
  std::vector<Pending<Nothing>> calls;
  calls.reserve(batch.size());
  for (const auto& [rank, released] : batch)
    calls.push_back(Begin(rpc_, rank, kLetGo, released.dropped, released.landed));
  TRY(WaitForAll(calls));
  return {};
}

void RemoteTiers::Run() {
  for (MutexLock lock(mutex_);; lock.lock()) {
    released_.Wait(lock, [this]() REQUIRES(mutex_) { return stopping_ || !waiting_.empty(); });
    if (stopping_) return;
    lock.unlock();
    LogIfFailed(Settle());
    SleepFor(kGatherFor);
  }
}

void RemoteTiers::NoteLanded(FileId file) {
  const MutexLock lock(mutex_);
  ++landings_[file];
}

void RemoteTiers::NoteErased(FileId file) {
  const MutexLock lock(mutex_);
  landings_.erase(file);
}

Result<> RemoteTiers::RecordLandings() {
  const absl::flat_hash_map<FileId, uint64_t> landings = (MutexLock(mutex_), std::exchange(landings_, {}));
  for (const auto& [file, count] : landings) {
    const metad::LayoutPtr layout = TRY(layouts_.Find(file));
    const metad::LayoutLock lock = layout ? metad::LayoutLock(layout->mutex) : metad::LayoutLock();
    metad::Txn txn(names_);
    metad::Inode* inode = txn.Find(file);
    if (inode == nullptr) continue;
    txn.Edit(*inode).epoch += count;
    if (!layout) continue;
    layout->epoch += count;
    layout->opened_epoch += count;
    layout->unsaved = true;
    hierarchy_.Save(*layout, txn);
  }
  return {};
}

uint64_t RemoteTiers::LandingsOf(FileId file) {
  const MutexLock lock(mutex_);
  const auto found = landings_.find(file);
  return found == landings_.end() ? 0 : found->second;
}

}  // namespace tierfs::cluster
