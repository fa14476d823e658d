#include <algorithm>
#include <vector>

#include "base/env/parallel.h"
#include "placement/cache/organizer.h"
#include "placement/policies/choice.h"
#include "placement/policies/pacing.h"

namespace tierfs::placement {

size_t Organizer::BatchSize() const { return MovesInBatch(activity_.busy()); }

Instant Organizer::AfterBatch() const {
  return activity_.busy() ? Clock::Now() + Activity::kWindow : Instant();
}

Instant Organizer::FreeRoom() {
  if (const uint64_t burst = burst_bytes_; burst >= LeastBurstBytes()) {
    const Bursts::Verdict verdict =
        bursts_.Watch(burst, hierarchy_.segment_bytes(), Clock::Now(), settings_.organize_every);
    if (!verdict.ended) return verdict.look_again;
    burst_bytes_ -= burst;
    freeing_ = true;
    // A burst may have rewritten one place, or gone to another tier.
    warm_bytes_ = std::min(bursts_.last_bytes(), hierarchy_[0].used_bytes());
  }
  // From the bottom, so that each tier finds room below.
  for (size_t tier = hierarchy_.size() - 1; freeing_ && tier-- > 0;) {
    if (FreeRoomIn(tier)) return AfterBatch();
  }
  freeing_ = false;
  return Instant::max();
}

bool Organizer::FreeRoomIn(size_t tier) {
  const Moment now = WallMoment();
  const TierView view = hierarchy_.Views(now)[tier];
  const uint64_t wanted = bursts_.RoomWanted(view.capacity_bytes);
  // Writers can drop clean data themselves. Moving it only keeps it from being lost to the cache.
  for (const auto& [list, ready] : {std::pair(EvictionList::kDirty, view.free_bytes + view.clean_bytes),
                                    std::pair(EvictionList::kClean, view.free_bytes)}) {
    if (ready >= wanted) continue;
    const bool dirty = list == EvictionList::kDirty;
    const std::vector<Resident> coldest = hierarchy_.Coldest(
        tier, list, std::min(BatchSize(), 1 + ((wanted - ready) / hierarchy_.segment_bytes())),
        [&](const Resident& resident) {
          return YieldsToBursts(PolicyAt(resident.policy), resident.cools_at, dirty, now);
        });
    std::atomic<uint64_t> freed = 0;
    ForEachInParallel(coldest.size(), kMovesAtOnce,
                      [&](size_t at) { freed += allocator_.Demote(tier, coldest[at], {}); });
    hierarchy_.Reclaim(tier);
    if (freed > 0) return true;
  }
  return false;
}

Instant Organizer::PromoteSome() {
  std::vector<Chore> chores;
  {
    const MutexLock lock(mutex_);
    if (offers_.empty()) return Instant::max();
    if (Clock::Now() < offers_due_) return offers_due_;
    while (!offers_.empty() && chores.size() < BatchSize())
      chores.push_back(offers_.extract(offers_.begin()).value());
  }
  ForEachInParallel(chores.size(), kMovesAtOnce,
                    [&](size_t at) { Promote(chores[at].first, chores[at].second); });
  const MutexLock lock(mutex_);
  return offers_due_ = AfterBatch();
}

void Organizer::Promote(FileId file, uint64_t index) {
  const Result<LayoutPtr> found = layouts_.Find(file);
  if (!found || !*found) return;
  Layout& layout = **found;
  LayoutLock lock(layout.mutex);
  const auto held = layout.segments.find(index);
  if (held == layout.segments.end() || layout.file_policy.pin ||
      held->second.live.tier <= layout.file_policy.tier)
    return;
  const Segment& segment = held->second;
  if (segment.pinned) return;
  const Range span = segment.live.valid.Span();
  const Moment now = WallMoment();
  const Allocator::Push push{.colder_than = MakesWayBefore(segment.cools_at, now),
                             .moves_down = true,
                             .dirty_too = PolicyAt(layout.file_policy.policy).promotes_dirty};
  const TierViews views = hierarchy_.Views(now);
  const size_t top = layout.file_policy.tier;
  const size_t tier =
      top + TierToRiseTo(std::span(views).subspan(top), segment.live.tier - top,
                         {.bytes = span.size(), .reuse = Reuse(segment.cools_at, now)}, push.dirty_too);
  if (tier == segment.live.tier) return;
  lock.unlock();
  std::optional<Piece> target = allocator_.InTier(tier, {}, span, push);
  if (!target) return;
  lock.lock();
  // One that is being written is offered again when it is next read.
  std::ignore = mover_.Move(layout, index, *std::move(target), &lock);
}

Instant Organizer::GatherSome() {
  FileId file = kNoFile;
  {
    const MutexLock lock(mutex_);
    if (scattered_.empty()) return Instant::max();
    file = scattered_.extract(scattered_.begin()).value();
  }
  if (const Result<LayoutPtr> layout = layouts_.Find(file); layout && *layout && Gather(**layout)) {
    const MutexLock lock(mutex_);
    scattered_.insert(file);
  }
  return AfterBatch();
}

std::optional<size_t> Organizer::GatheringTier(const Layout& layout) {
  if (layout.file_policy.pin) return *layout.file_policy.pin;
  std::vector<uint64_t> held(hierarchy_.size());
  for (const auto& [index, segment] : layout.segments) held[segment.live.tier] += segment.live.space_bytes();
  return TierToGatherIn(hierarchy_.Views(WallMoment()), layout.file_policy.tier, held,
                        !layout.dirty_segments.empty());
}

bool Organizer::Gather(Layout& layout) {
  LayoutLock lock(layout.mutex);
  const std::optional<size_t> tier = GatheringTier(layout);
  if (!tier) return false;
  const bool pinned = layout.file_policy.pin.has_value();
  const Allocator::Push push{.colder_than =
                                 layout.dirty_segments.empty() ? 0 : ReadTwiceCoolsAt(WallMoment())};
  std::vector<std::pair<uint64_t, Range>> strays;
  for (auto item = layout.segments.begin(); item != layout.segments.end() && strays.size() < BatchSize();
       ++item) {
    if (item->second.live.tier != *tier && !item->second.pinned)
      strays.emplace_back(item->first, item->second.live.valid.Span());
  }
  lock.unlock();
  std::atomic<bool> moved = false;
  ForEachInParallel(strays.size(), kMovesAtOnce, [&](size_t at) {
    const auto [index, span] = strays[at];
    std::optional<Piece> target =
        pinned ? allocator_.ForPinned(*tier, {}, span) : allocator_.InTier(*tier, {}, span, push);
    LayoutLock own(layout.mutex);
    if (target && mover_.Move(layout, index, *std::move(target), &own)) moved = true;
  });
  return moved;
}

}  // namespace tierfs::placement
