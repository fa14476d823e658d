#include "base/meter/request.h"
#include "placement/cache/allocator.h"
#include "placement/policies/pacing.h"

namespace tierfs::placement {
namespace {

// Space also comes free by removals and spills, which do not signal.
constexpr Duration kRecheckAfter = std::chrono::milliseconds(20);

}  // namespace

bool Allocator::Admits(uint64_t bytes) const {
  const uint64_t dirty = hierarchy_.dirty_bytes() + promised_bytes_;
  return dirty == 0 || dirty + bytes <= settings_.max_dirty_bytes;
}

bool Allocator::Promise(uint64_t bytes) {
  const uint64_t promised = promised_bytes_ += bytes;
  if (promised + hierarchy_.dirty_bytes() <= settings_.max_dirty_bytes) return true;
  TakeBack(bytes);
  return false;
}

Pressure Allocator::pressure() const {
  const double of_limit =
      static_cast<double>(hierarchy_.dirty_bytes()) / (static_cast<double>(settings_.max_dirty_bytes) + 1);
  const double share = std::max(hierarchy_.dirty_share(), of_limit);
  if (waiting_ > 0 || memory_short_ || FullElsewhere() || share >= kFullShare) return Pressure::kFull;
  return share >= kFillingShare ? Pressure::kFilling : Pressure::kNone;
}

bool Allocator::crowded() const {
  return memory_short_ || FullElsewhere() || hierarchy_.dirty_share() >= kFullShare ||
         (waiting_ > 0 && Admits(hierarchy_.segment_bytes()));
}

void Allocator::SetMemoryShort(bool is_short) {
  if (!memory_short_.exchange(is_short) && is_short) backlog_.Nudge();
}

bool Allocator::FullElsewhere() const {
  return hierarchy_.far != nullptr && Clock::Now() < full_until_.load();
}

Result<> Allocator::NoteFarWait(Duration waited) {
  const Instant now = Clock::Now();
  full_until_ = now + (5 * kRecheckAfter);
  return CallForLanding(now - waited);
}

Result<> Allocator::CallForLanding(Instant waiting_since) {
  if (ask_for_room) return Interrupted() ? Error{EINTR} : ask_for_room(Clock::Now() - waiting_since);
  backlog_.Nudge();
  if (std::optional<Error> error = Hopeless(waiting_since)) return *std::move(error);
  return {};
}

// A try may only have met busy files, or the claimant's own clean bytes.
Result<> Allocator::ClearAndTry(const std::function<Result<>()>& attempt) {
  const uint64_t bytes = hierarchy_.segment_bytes();
  Result<> result = attempt();
  const Push cold{.colder_than = ReadTwiceCoolsAt(WallMoment()), .awaited_too = true};
  for (size_t tier = 0; tier < hierarchy_.size(); ++tier) {
    while (result.code() == ENOSPC && Admits(bytes) && Clear(tier, bytes, {}, cold) > 0) result = attempt();
  }
  // With nothing left to land, only hot data and pins can be in the way.
  for (size_t tier = hierarchy_.size(); tier-- > 0;) {
    while (result.code() == ENOSPC && hierarchy_.dirty_bytes() + hierarchy_.scratch_bytes() == 0 &&
           (Clear(tier, bytes, {}, {.awaited_too = true}) > 0 || ClearPinned(tier, bytes) > 0)) {
      result = attempt();
    }
  }
  return result;
}

Result<> Allocator::Await(const std::function<Result<>()>& attempt) {
  AboutToBlock();
  const meter::Waiting waiting(meter::Cause::kRoom);
  Result<> result = ClearAndTry(attempt);
  if (result.code() != ENOSPC) return result;

  const Instant start = Clock::Now();
  ++waiting_;
  for (Instant seen = last_cleaned_; result.code() == ENOSPC; result = ClearAndTry(attempt)) {
    if (result = CallForLanding(start); !result) break;
    MutexLock lock(mutex_);
    cleaned_.WaitFor(lock, kRecheckAfter, [&] { return last_cleaned_.load() != seen; });
    seen = last_cleaned_;
  }
  --waiting_;
  return result;
}

std::optional<Error> Allocator::Hopeless(Instant waiting_since) {
  if (Interrupted() || backlog_.stopping()) return Error{EINTR};
  const Instant now = Clock::Now();
  if (now - last_cleaned_.load() < settings_.refusal_timeout) return std::nullopt;
  // A refusal may be old while everything else lands, so that is given a moment to show.
  constexpr Duration kGrace = std::chrono::milliseconds(500);
  if (now - std::min(waiting_since, stalled_since_.load()) >= std::min(kGrace, settings_.refusal_timeout)) {
    if (auto refusal = drains_.StandingRefusal(settings_.refusal_timeout)) {
      stalled_since_ = std::min(waiting_since, stalled_since_.load());
      return Error{refusal->code, "the tiers are full, and the backing directory refuses"};
    }
  }
  if (now - waiting_since < settings_.refusal_timeout || drains_.working()) return std::nullopt;
  return Error{ENOSPC, "the tiers have no room, and nothing can land"};
}

void Allocator::NoteCleaned() {
  const MutexLock lock(mutex_);
  last_cleaned_ = Clock::Now();
  stalled_since_ = Instant::max();
  cleaned_.NotifyAll();
}

}  // namespace tierfs::placement
