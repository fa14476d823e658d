#include "placement/writeback/flusher.h"

#include <system_error>

#include "base/env/thread.h"
#include "base/log.h"

namespace tierfs::placement {

Flusher::Flusher(Engine& engine) : engine_(engine) {
  const MutexLock lock(mutex_);
  threads_.emplace_back([this] { Work(); });
  idle_ = 1;
}

Flusher::~Flusher() {
  engine_.dispatcher.Stop();
  {
    const MutexLock lock(mutex_);
    stopping_ = true;
  }
  for (Thread& thread : threads_) thread.Join();
}

void Flusher::Work() {
  while (const std::optional<Job> job = engine_.dispatcher.Take()) {
    {
      const MutexLock lock(mutex_);
      if (--idle_ == 0 && !stopping_ && threads_.size() < engine_.settings.landing_threads) {
        try {
          threads_.emplace_back([this] { Work(); });
          ++idle_;
        } catch (const std::system_error& error) {
          LogWarning("landing goes on with {} threads: {}", threads_.size(), error.what());
        }
      }
    }
    engine_.dispatcher.Finish(*job, engine_.Land(*job));
    const MutexLock lock(mutex_);
    ++idle_;
  }
}

}  // namespace tierfs::placement
