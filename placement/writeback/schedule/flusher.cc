#include "placement/writeback/schedule/flusher.h"

#include <system_error>

namespace tierfs::placement {

Flusher::Flusher(Dispatcher& dispatcher, size_t most_threads, std::function<Outcome(const Job&)> land)
    : dispatcher_(dispatcher),
      land_(std::move(land)),
      crew_(mutex_, most_threads, [this]() REQUIRES(mutex_) { Step(); }) {
  const MutexLock lock(mutex_);
  if (const Result<> called = crew_.Call(); !called)
    throw std::system_error(called.code(), std::generic_category());
}

Flusher::~Flusher() { dispatcher_.Stop(); }

void Flusher::Step() {
  ++taking_;
  mutex_.unlock();
  const std::optional<Job> job = dispatcher_.Take();
  mutex_.lock();
  --taking_;
  if (!job) {
    crew_.Rest();
    return;
  }
  crew_.CallIf([this]() REQUIRES(mutex_) { return taking_ == 0; });
  const MutexUnlock unlocked(mutex_);
  dispatcher_.Finish(*job, land_(*job));
}

}  // namespace tierfs::placement
