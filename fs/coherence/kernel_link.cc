#include "fs/coherence/kernel_link.h"

namespace tierfs::fs {

void KernelLink::Set(KernelCache* cache) {
  const MutexLock lock(mutex_);
  cache_ = cache;
  attached_ = cache != nullptr;
}

void KernelLink::Use(const std::function<void(KernelCache&)>& use) {
  const MutexLock lock(mutex_);
  if (cache_ != nullptr) use(*cache_);
}

void KernelLink::ForgetSoon(const metad::Link& name) {
  if (!attached_) return;
  const MutexLock lock(names_mutex_);
  names_.push_back(name);
  crew_.CallIf([] { return true; });
}

void KernelLink::ForgetNext() {
  if (names_.empty()) {
    crew_.Rest();
    return;
  }
  const metad::Link name = std::move(names_.front());
  names_.pop_front();
  names_mutex_.unlock();
  Use([&](KernelCache& cache) { cache.ForgetName(name.parent, name.name); });
  names_mutex_.lock();
}

}  // namespace tierfs::fs
