#include "tools/emulator/callers.h"

#include <algorithm>
#include <utility>

#include "base/bytes.h"

namespace tierfs::fs::emulator {

void Callers::Allow(tiers::Speed transit) {
  const MutexLock lock(mutex_);
  transit_ = transit;
}

Callers::Start Callers::Arrived(pid_t thread, Instant now, uint64_t bytes) {
  constexpr Duration kCrowdLingers = std::chrono::milliseconds(1);
  const MutexLock lock(mutex_);
  if (std::exchange(last_thread_, thread) != thread) crowded_until_ = now + kCrowdLingers;
  Start start{.moment = now, .alone = now >= crowded_until_};
  if (!transit_) return start;
  start.moment -= std::chrono::round<Duration>(std::chrono::duration<double>(transit_->SecondsFor(bytes)));
  if (LastAnswer& last = answers_.at(SlotOf(thread)); last.thread == thread && now - last.due < kMemory)
    start.moment = std::max(start.moment - std::exchange(last.late, {}), std::min(last.due, now));
  return start;
}

Duration Callers::Answered(pid_t thread, Instant due, Instant now) {
  const Duration late = std::clamp<Duration>(now - due, {}, kMostCarried);
  const MutexLock lock(mutex_);
  answers_.at(SlotOf(thread)) = {thread, due, late};
  return late;
}

std::optional<tiers::DeviceRequest> Callers::Uncut(pid_t thread, tiers::DeviceRequest request) {
  const MutexLock lock(mutex_);
  LastRequest& last = requests_.at(SlotOf(thread));
  const bool follows = last.thread == thread && request.bytes > 0 && request.writes == last.request.writes &&
                       request.file == last.request.file &&
                       request.offset == last.request.offset + last.request.bytes;
  const uint64_t served = follows ? last.bytes_ahead : 0;
  last = {thread, request};
  if (served > 0 && request.bytes <= served) return std::nullopt;
  const bool cut = served > 0 ? request.bytes == kMiB : request.bytes > kMiB - kPageBytes;
  request.offset += served;
  request.bytes -= served;
  if (cut && request.bytes < kMiB) last.bytes_ahead = kMiB - std::exchange(request.bytes, kMiB);
  return request;
}

}  // namespace tierfs::fs::emulator
