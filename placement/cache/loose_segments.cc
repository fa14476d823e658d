#include "placement/cache/loose_segments.h"

namespace tierfs::placement {

void LooseSegments::Put(Key key, bool finished) {
  const Instant now = Clock::Now();
  const MutexLock lock(mutex_);
  EraseLocked(key);
  changed_at_[key] = now;
  all_.emplace(now, key);
  if (finished) finished_.emplace(now, key);
}

void LooseSegments::Erase(Key key) {
  const MutexLock lock(mutex_);
  EraseLocked(key);
}

void LooseSegments::EraseLocked(Key key) {
  const auto found = changed_at_.find(key);
  if (found == changed_at_.end()) return;
  all_.erase({found->second, key});
  finished_.erase({found->second, key});
  changed_at_.erase(found);
}

std::optional<LooseSegments::Key> LooseSegments::Take(Instant settled, bool finished_too) {
  const MutexLock lock(mutex_);
  const bool any_settled = !all_.empty() && all_.begin()->first <= settled;
  if (!any_settled && (!finished_too || finished_.empty())) return std::nullopt;
  const Key key = (any_settled ? all_ : finished_).begin()->second;
  EraseLocked(key);
  return key;
}

std::optional<Instant> LooseSegments::Oldest() {
  const MutexLock lock(mutex_);
  return all_.empty() ? std::nullopt : std::optional(all_.begin()->first);
}

}  // namespace tierfs::placement
