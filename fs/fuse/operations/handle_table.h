#pragma once

#include <absl/container/flat_hash_map.h>

#include <cstdint>
#include <memory>

#include "base/env/mutex.h"
#include "base/result.h"

namespace tierfs::fs::fuse {

// What the kernel has open, by the numbers that it was given. Ownership is shared because a request that was
// given up can still be running when its handle is released. Safe for concurrent use.
template <typename Handle>
class HandleTable {
 public:
  uint64_t Add(const std::shared_ptr<Handle>& handle) {
    const MutexLock lock(mutex_);
    handles_.emplace(++last_number_, handle);
    return last_number_;
  }

  Result<std::shared_ptr<Handle>> Find(uint64_t number) {
    const MutexLock lock(mutex_);
    const auto found = handles_.find(number);
    if (found == handles_.end()) return Error{.code = EBADF};
    return found->second;
  }

  // Null if there is no such handle.
  std::shared_ptr<Handle> Take(uint64_t number) {
    const MutexLock lock(mutex_);
    auto taken = handles_.extract(number);
    return taken ? std::move(taken.mapped()) : nullptr;
  }

 private:
  Mutex mutex_;
  absl::flat_hash_map<uint64_t, std::shared_ptr<Handle>> handles_ PROTECTED_BY(mutex_);
  uint64_t last_number_ PROTECTED_BY(mutex_) = 0;
};

}  // namespace tierfs::fs::fuse
