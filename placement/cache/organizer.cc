#include "placement/cache/organizer.h"

#include <algorithm>

#include "base/env/thread.h"
#include "base/log.h"
#include "placement/policies/pacing.h"

namespace tierfs::placement {
namespace {

// Nothing tells how large the first burst will be. This much memory is readied for it.
constexpr uint64_t kMostFirstBurstBytes = 128 * kMiB;
constexpr size_t kMostUnchecksummed = 1024;
constexpr Duration kChecksumWithin = std::chrono::milliseconds(500);
constexpr Duration kPublishEvery = std::chrono::seconds(1);

}  // namespace

void Organizer::Start() {
  for (size_t tier = 0; tier < hierarchy_.size(); ++tier) {
    for (const Device& device : hierarchy_[tier].devices) any_shared_ = any_shared_ || device.reservation;
    any_packs_ = any_packs_ || hierarchy_[tier].packing.any();
  }
  FitMemory();
  warm_bytes_ = std::min(hierarchy_[0].capacity_bytes() / 4, kMostFirstBurstBytes);
  thread_ = Thread([this] { Run(); });
}

void Organizer::Stop() {
  {
    const MutexLock lock(mutex_);
    stopping_ = true;
    wake_.NotifyOne();
  }
  thread_.Join();
}

// Needs the lock.
void Organizer::Wake() {
  woken_ = true;
  wake_.NotifyOne();
}

void Organizer::NoteGrowth(uint64_t burst_bytes) {
  if (allocator_.pressure() == Pressure::kFull) backlog_.Nudge();
  const uint64_t before = burst_bytes_.fetch_add(burst_bytes);
  const bool begins = before < LeastBurstBytes() && before + burst_bytes >= LeastBurstBytes();
  const bool to_pack = any_packs_ && !packing_.exchange(true);
  if (!asleep_ && !begins && !to_pack) return;
  const MutexLock lock(mutex_);
  Wake();
}

void Organizer::NoteLanding() {
  const bool to_pack = any_packs_ && !packing_.exchange(true);
  if ((!any_shared_ || publishing_.exchange(true)) && !to_pack) return;
  const MutexLock lock(mutex_);
  Wake();
}

bool Organizer::ChecksumLater(LayoutPtr layout) {
  const MutexLock lock(mutex_);
  if (unchecksummed_.size() >= kMostUnchecksummed) return false;
  unchecksummed_.emplace_back(Clock::Now() + kChecksumWithin, std::move(layout));
  Wake();
  return true;
}

void Organizer::Offer(const Layout& layout, uint64_t index) {
  const Segment& segment = layout.segments.at(index);
  if (layout.file_policy.pin || segment.live.tier <= layout.file_policy.tier ||
      !MayRise(PolicyAt(layout.file_policy.policy), segment.heat, !segment.dirty.empty())) {
    return;
  }
  const MutexLock lock(mutex_);
  if (offers_.size() >= kMostChores || !offers_.emplace(layout.id, index).second) return;
  if (offers_.size() == 1) offers_due_ = Clock::Now() + settings_.organize_every;
  if (offers_.size() == kManyOffers) offers_due_ = {};
  if (offers_.size() == 1 || offers_.size() == kManyOffers) Wake();
}

void Organizer::GatherLater(const Layout& layout) {
  if (layout.segments.empty() ||
      (!layout.file_policy.pin && !PolicyAt(layout.file_policy.policy).keeps_files_whole))
    return;
  const size_t home = layout.file_policy.pin.value_or(layout.segments.begin()->second.live.tier);
  if (std::ranges::all_of(layout.segments, [&](const auto& item) { return item.second.live.tier == home; }))
    return;
  const MutexLock lock(mutex_);
  if (scattered_.size() < kMostChores && scattered_.insert(layout.id).second) Wake();
}

void Organizer::Run() {
  for (Instant memory_due = Clock::Now();;) {
    if (memory_due <= Clock::Now() || memory_due == Instant::max()) memory_due = FitMemory();
    const Instant until = std::min({memory_due, Shed(), ChecksumSome(), FreeRoom(), WarmRoom(),
                                    EnlargePages(), PromoteSome(), GatherSome(), PublishClean(), PackSome()});
    MutexLock lock(mutex_);
    asleep_ = until == Instant::max();
    if (until > Clock::Now()) {
      wake_.WaitUntil(lock, std::min(until, Clock::Now() + std::chrono::days(1)),
                      [this]() REQUIRES(mutex_) { return woken_ || stopping_; });
    }
    if (stopping_) return;
    asleep_ = woken_ = false;
  }
}

Instant Organizer::ChecksumSome() {
  MutexLock lock(mutex_);
  if (unchecksummed_.empty()) return Instant::max();
  if (Clock::Now() < unchecksummed_.front().first && backlog_.ShouldYield())
    return Clock::Now() + Activity::kWindow;
  const LayoutPtr layout = unchecksummed_.front().second;
  lock.unlock();
  {
    const LayoutLock layout_lock(layout->mutex);
    if (!buffer_.AddChecksums(*layout, 1)) return {};
    hierarchy_.Save(*layout);
  }
  LogIfFailed(hierarchy_.store().Commit());
  lock.lock();
  unchecksummed_.pop_front();
  return {};
}

Instant Organizer::PackSome() {
  if (!any_packs_) return Instant::max();
  packing_ = false;
  const Instant next = packer_.PackSome();
  if (next != Instant::max()) packing_ = true;
  return next;
}

Instant Organizer::PublishClean() {
  if (!any_shared_) return Instant::max();
  if (publish_due_ <= Clock::Now()) {
    hierarchy_.PublishClean(true);
    publish_due_ = Instant::max();
  }
  if (publish_due_ == Instant::max()) {
    publishing_ = false;
    if (hierarchy_.PublishClean(false)) publish_due_ = Clock::Now() + kPublishEvery;
  }
  return publish_due_;
}

}  // namespace tierfs::placement
