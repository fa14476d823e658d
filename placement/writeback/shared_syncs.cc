#include "placement/writeback/shared_syncs.h"

namespace tierfs::placement {

Result<> SharedSyncs::Sync(const tiers::BackingDir& dir) {
  MutexLock lock(mutex_);
  const std::shared_ptr<Round> round = next_.try_emplace(&dir, std::make_shared<Round>()).first->second;
  ended_.Wait(lock, [&]() REQUIRES(mutex_) { return round->has_value() || !running_.contains(&dir); });
  if (const Round& outcome = *round) return *outcome;

  next_.erase(&dir);
  running_.insert(&dir);
  lock.unlock();
  const Result<> synced = dir.Sync();
  lock.lock();
  running_.erase(&dir);
  *round = synced;
  ended_.NotifyAll();
  return synced;
}

}  // namespace tierfs::placement
