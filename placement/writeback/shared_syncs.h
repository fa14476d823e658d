#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include <memory>
#include <optional>

#include "base/env/mutex.h"
#include "tiers/backing/backing_dir.h"

namespace tierfs::placement {

// Lets the threads that have changed one directory at about the same time share a sync of it. Safe for
// concurrent use.
class SharedSyncs {
 public:
  // The result of a sync that began after this call did.
  Result<> Sync(const tiers::BackingDir& dir);

 private:
  using Round = std::optional<Result<>>;  // Empty until it has ended.

  Mutex mutex_;
  Condition ended_;
  absl::flat_hash_set<const tiers::BackingDir*> running_ PROTECTED_BY(mutex_);
  absl::flat_hash_map<const tiers::BackingDir*, std::shared_ptr<Round>> next_ PROTECTED_BY(mutex_);
};

}  // namespace tierfs::placement
