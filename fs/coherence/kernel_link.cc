#include "fs/coherence/kernel_link.h"

namespace tierfs::fs {

void KernelLink::Set(KernelCache* cache) {
  const std::lock_guard lock(mutex_);
  cache_ = cache;
  attached_ = cache != nullptr;
}

void KernelLink::Use(const std::function<void(KernelCache&)>& use) {
  const std::lock_guard lock(mutex_);
  if (cache_ != nullptr) use(*cache_);
}

void KernelLink::ForgetSoon(const metad::Link& name) {
  if (!attached_) return;
  const std::lock_guard lock(names_mutex_);
  names_.push_back(name);
  crew_.CallIf([] { return true; });
}

void KernelLink::ForgetNext(prefetch::Crew::Lock& lock) {
  if (names_.empty()) {
    crew_.Rest(lock);
    return;
  }
  const metad::Link name = std::move(names_.front());
  names_.pop_front();
  lock.unlock();
  Use([&](KernelCache& cache) { cache.ForgetName(name.parent, name.name); });
  lock.lock();
}

}  // namespace tierfs::fs
