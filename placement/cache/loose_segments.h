#pragma once

#include <absl/container/btree_set.h>
#include <absl/container/flat_hash_map.h>

#include <optional>

#include "base/env/mutex.h"
#include "placement/types.h"

namespace tierfs::placement {

// The segments of one tier that wait to be packed, in the order of their last change. Safe for concurrent
// use.
class LooseSegments {
 public:
  using Key = std::pair<FileId, uint64_t>;

  // `finished`: it was written or fetched whole, once, so it is unlikely to change soon.
  void Put(Key key, bool finished);
  void Erase(Key key);
  // The oldest that has not changed since `settled`, or else, if `finished_too`, the oldest finished one.
  std::optional<Key> Take(Instant settled, bool finished_too);
  // When the oldest changed.
  std::optional<Instant> Oldest();

 private:
  using Queue = absl::btree_set<std::pair<Instant, Key>>;
  void EraseLocked(Key key) REQUIRES(mutex_);

  Mutex mutex_;
  absl::flat_hash_map<Key, Instant> changed_at_ PROTECTED_BY(mutex_);
  Queue all_ PROTECTED_BY(mutex_);
  Queue finished_ PROTECTED_BY(mutex_);
};

}  // namespace tierfs::placement
