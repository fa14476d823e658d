#include "placement/writeback/flusher.h"

#include <system_error>

#include "placement/writeback/landing.h"

namespace tierfs::placement {

Flusher::Flusher(Engine& engine)
    : engine_(engine), crew_(mutex_, engine.settings.landing_threads, [this]() REQUIRES(mutex_) { Step(); }) {
  const MutexLock lock(mutex_);
  if (const Result<> called = crew_.Call(); !called)
    throw std::system_error(called.code(), std::generic_category());
}

Flusher::~Flusher() { engine_.backlog.Stop(); }

void Flusher::Step() {
  ++taking_;
  mutex_.unlock();
  const std::optional<Job> job = engine_.backlog.Take();
  mutex_.lock();
  --taking_;
  if (!job) {
    crew_.Rest();
    return;
  }
  crew_.CallIf([this]() REQUIRES(mutex_) { return taking_ == 0; });
  const MutexUnlock unlocked(mutex_);
  Outcome outcome = Landing(engine_, syncs_, *job).Run();
  if (const Result<> committed = engine_.store.CommitSoon(); !committed) {
    outcome = {.kind = Outcome::Kind::kRefused, .error = committed.error()};
  }
  engine_.hierarchy.Collect();
  engine_.organizer.NoteLanding();
  engine_.backlog.Finish(*job, outcome);
}

}  // namespace tierfs::placement
