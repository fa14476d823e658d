#include "net/job_clock.h"

namespace tierfs::cluster {
namespace {

// Two quartz clocks differ by less than one part in so many.
constexpr int kDriftParts = 5000;
constexpr Duration kFreshFor = std::chrono::seconds(1);

}  // namespace

Duration JobClock::Estimate(Instant now) const {
  const Duration passed = std::max(now - best_heard_at_, Duration());
  return best_ + passed - (passed / kDriftParts);
}

void JobClock::Hear(Timestamp time, Instant now) {
  const Duration heard = std::chrono::seconds(time.seconds) + Duration(time.nanoseconds);
  const MutexLock lock(mutex_);
  const bool was_set_back = heard < last_;
  if (last_ == Duration() || was_set_back || heard > Estimate(now)) {
    best_ = heard;
    best_heard_at_ = now;
  }
  last_ = heard;
  last_heard_at_ = now;
}

Timestamp JobClock::Now(Instant now) const {
  if (is_own_) return Timestamp::Now();
  const Duration time = (MutexLock(mutex_), Estimate(now));
  const auto seconds = std::chrono::floor<std::chrono::seconds>(time);
  return {seconds.count(), static_cast<uint32_t>((time - seconds).count())};
}

bool JobClock::IsFresh(Instant now) const {
  if (is_own_) return true;
  const MutexLock lock(mutex_);
  return last_ != Duration() && now - last_heard_at_ < kFreshFor;
}

}  // namespace tierfs::cluster
