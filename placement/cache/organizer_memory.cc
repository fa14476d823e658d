#include <algorithm>

#include "base/system/memory_limit.h"
#include "placement/cache/organizer.h"

namespace tierfs::placement {
namespace {

// This many segments always stay, or a lone memory tier could take no write at all.
constexpr uint64_t kFewSegments = 8;
constexpr uint64_t kMostEarlyWarmBytes = 64 * kMiB;

// What is left free for the job: a share of its limit, within bounds.
uint64_t MemoryReserve(uint64_t limit_bytes) { return std::clamp(limit_bytes / 6, 32 * kMiB, 4 * kGiB); }

// Looks again before a program that takes memory as fast as it can has used up what is free.
Duration TimeToExhaust(uint64_t bytes) {
  constexpr uint64_t kBytesPerMillisecond = 4 * kMiB;
  return std::chrono::milliseconds(std::clamp<uint64_t>(bytes / kBytesPerMillisecond, 10, 5000));
}

bool IsOverLimit(const Device& device) { return device.pool->used_bytes() > device.limit_bytes; }

bool AnyIsInMemory(Hierarchy& hierarchy) {
  const auto in_memory = [](const Device& device) { return device.pool->in_memory(); };
  for (size_t tier = 0; tier < hierarchy.size(); ++tier) {
    if (std::ranges::any_of(hierarchy[tier].devices, in_memory)) return true;
  }
  return false;
}

}  // namespace

Instant Organizer::FitMemory() {
  if (!AnyIsInMemory(hierarchy_)) return Instant::max();
  const MemoryUse memory = ReadMemoryUse();
  const uint64_t reserve = MemoryReserve(memory.limit_bytes);
  // Negative when the job is short. The fastest tier is the first to grow and to shrink.
  auto spare = static_cast<int64_t>(memory.available_bytes) - static_cast<int64_t>(reserve);
  uint64_t idle_bytes = 0;  // Of the pools. They are given back at once when the job needs them.
  bool holds_memory = false;
  bool can_spill = false;
  for (size_t tier = 0; tier < hierarchy_.size(); ++tier) {
    for (Device& device : hierarchy_[tier].devices) {
      can_spill = can_spill || (!device.pool->in_memory() && !device.set_aside);
      if (!device.pool->in_memory()) continue;
      const auto taken = static_cast<int64_t>(device.pool->reserved_bytes());
      idle_bytes += taken - std::min<uint64_t>(taken, device.pool->used_bytes());
      const uint64_t capacity = device.pool->capacity_bytes();
      const uint64_t floor = std::min(capacity, kFewSegments * hierarchy_.segment_bytes());
      const uint64_t limit = std::clamp<uint64_t>(std::max<int64_t>(taken + spare, 0), floor, capacity);
      hierarchy_.SetLimit(tier, device, limit);
      spare -= static_cast<int64_t>(limit) - taken;
      holds_memory = holds_memory || taken > 0;
    }
  }
  // With no disk to spill to, only landing gives memory back, and that is slow to start.
  const uint64_t dirty = hierarchy_.dirty_bytes() + hierarchy_.scratch_bytes();
  allocator_.SetMemoryShort(!can_spill && dirty > 0 && memory.available_bytes + idle_bytes < reserve + dirty);
  if (!holds_memory) return Instant::max();
  return Clock::Now() + TimeToExhaust(memory.available_bytes - std::min(memory.available_bytes, reserve / 2));
}

Instant Organizer::Shed() {
  const uint64_t bytes = kFewSegments * hierarchy_.segment_bytes();
  Instant next = Instant::max();
  for (size_t tier = 0; tier < hierarchy_.size(); ++tier) {
    if (std::ranges::none_of(hierarchy_[tier].devices, IsOverLimit)) continue;
    // Dropping clean data is the quickest way to give memory back, and a pin is not worth the job's life.
    const bool freed = hierarchy_.Reclaim(tier) ||
                       allocator_.Clear(tier, bytes, {}, {.dirty_too = true, .awaited_too = true}) > 0 ||
                       allocator_.ClearPinned(tier, bytes) > 0;
    hierarchy_.Reclaim(tier);
    if (!freed) backlog_.Nudge();
    next = std::min(next, freed ? Instant() : Clock::Now() + Activity::kWindow);
  }
  return next;
}

// The first touch of a page costs more than the write that causes it, so that is done between bursts.
Instant Organizer::WarmRoom() {
  // It takes a while to be sure that a burst has ended, and the pause may be too short to lose that time.
  if (const uint64_t burst = burst_bytes_; burst >= LeastBurstBytes())
    warm_bytes_ = std::min({burst, hierarchy_[0].used_bytes(), kMostEarlyWarmBytes});
  if (warm_bytes_ == 0 || freeing_) return Instant::max();
  if (activity_.busy()) return Clock::Now() + Activity::kWindow;
  bool warmed = false;
  for (Device& device : hierarchy_[0].devices) {
    if (!device.set_aside && device.pool->WarmToward(warm_bytes_ / hierarchy_[0].devices.size()))
      warmed = true;
  }
  if (!warmed) warm_bytes_ = 0;
  return warmed ? Instant() : Instant::max();
}

Instant Organizer::EnlargePages() {
  Device& device = hierarchy_[0].devices.front();
  const uint64_t reserved = device.pool->reserved_bytes();
  if (!device.pool->instant() || reserved == enlarged_at_bytes_ || allocator_.memory_short())
    return Instant::max();
  if (activity_.busy()) return Clock::Now() + Activity::kWindow;
  if (device.pool->EnlargeSome()) return {};
  enlarged_at_bytes_ = reserved;
  return Instant::max();
}

}  // namespace tierfs::placement
