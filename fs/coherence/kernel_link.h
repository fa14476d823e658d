#pragma once

#include <atomic>
#include <deque>
#include <functional>

#include "base/env/crew.h"
#include "base/env/mutex.h"
#include "fs/file_system.h"
#include "metad/namespace/link.h"

namespace tierfs::fs {

// The kernel's caches, while there is a mount. Safe for concurrent use.
class KernelLink {
 public:
  // Null detaches it, and waits for calls in flight.
  void Set(KernelCache* cache);
  // Never call it within a request.
  void Use(const std::function<void(KernelCache&)>& use);
  // Never waits, so it may be called anywhere.
  void ForgetSoon(const metad::Link& name);
  [[nodiscard]] bool attached() const { return attached_; }

 private:
  void ForgetNext() REQUIRES(names_mutex_);

  Mutex mutex_;
  KernelCache* cache_ PROTECTED_BY(mutex_) = nullptr;
  std::atomic<bool> attached_ = false;

  Mutex names_mutex_;  // Nothing else is taken under it.
  std::deque<metad::Link> names_ PROTECTED_BY(names_mutex_);
  Crew crew_{names_mutex_, 1, [this]() REQUIRES(names_mutex_) { ForgetNext(); }};
};

}  // namespace tierfs::fs
