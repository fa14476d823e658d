#pragma once

#include <memory>
#include <vector>

#include "base/env/mutex.h"
#include "tiers/io/io_queue.h"

namespace tierfs::placement {

// Lends buffers of one segment each. A fresh one costs a page fault for every page, so a few are kept.
class ScratchPool {
 public:
  struct GiveBack {
    ScratchPool* pool = nullptr;
    void operator()(tiers::AlignedBuffer* buffer) const {
      std::unique_ptr<tiers::AlignedBuffer> owned(buffer);
      const MutexLock lock(pool->mutex_);
      if (pool->idle_.size() < pool->most_idle_) pool->idle_.push_back(std::move(owned));
    }
  };
  using Lease = std::unique_ptr<tiers::AlignedBuffer, GiveBack>;

  explicit ScratchPool(size_t buffer_bytes, size_t most_idle = 64)
      : buffer_bytes_(buffer_bytes), most_idle_(most_idle) {}

  Lease Take() {
    const MutexLock lock(mutex_);
    if (idle_.empty()) return {new tiers::AlignedBuffer(buffer_bytes_), GiveBack{this}};
    Lease lease(idle_.back().release(), GiveBack{this});
    idle_.pop_back();
    return lease;
  }

 private:
  size_t buffer_bytes_;
  size_t most_idle_;
  Mutex mutex_;
  std::vector<std::unique_ptr<tiers::AlignedBuffer>> idle_ PROTECTED_BY(mutex_);
};

}  // namespace tierfs::placement
