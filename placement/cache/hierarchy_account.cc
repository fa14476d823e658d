#include <algorithm>

#include "placement/cache/hierarchy.h"
#include "placement/policies/choice.h"
#include "placement/policies/pacing.h"

namespace tierfs::placement {
namespace {

// None for what an fsync vouched for, which stays where it is until it lands.
std::optional<EvictionList> ListOf(const Segment& segment) {
  if (segment.pinned) return EvictionList::kPinned;
  if (segment.dirty.empty())
    return segment.forecast.unread_bytes > 0 ? EvictionList::kAwaited : EvictionList::kClean;
  return segment.live.durable ? std::nullopt : std::optional(EvictionList::kDirty);
}

// Transfers go to one device each, so a tier is as fast as its devices are on average.
tiers::Speed MeanSpeed(const Tier& tier, tiers::SpeedModel Device::* model) {
  tiers::Speed mean;
  const auto count = static_cast<double>(tier.devices.size());
  for (const Device& device : tier.devices) {
    const tiers::Speed speed = (device.*model).speed();
    mean.latency_seconds += speed.latency_seconds / count;
    mean.bytes_per_second += speed.bytes_per_second / count;
  }
  return mean;
}

}  // namespace

uint64_t Hierarchy::dirty_bytes() const {
  uint64_t total = 0;
  for (const Tier& tier : tiers_) total += tier.dirty_bytes;
  return total - std::min<uint64_t>(total, scratch_bytes_);
}

double Hierarchy::dirty_share() {
  uint64_t dirty = 0;
  uint64_t usable = 1;
  for (Tier& tier : tiers_) {
    // What is pinned and dirty counts twice, which errs toward landing.
    const uint64_t limit = tier.limit_bytes;
    const uint64_t tier_dirty = tier.dirty_bucket_bytes;
    const uint64_t pinned = tier.list(EvictionList::kPinned).bucket_bytes;
    dirty += tier_dirty;
    usable += limit - std::min(limit, pinned - std::min(pinned, tier_dirty));
  }
  return static_cast<double>(dirty) / static_cast<double>(usable);
}

TierViews Hierarchy::Views(Moment now) {
  TierViews views;
  for (Tier& tier : tiers_) {
    const Tier::Residents& clean = tier.list(EvictionList::kClean);
    const Tier::Residents& dirty = tier.list(EvictionList::kDirty);
    const Tier::Residents& awaited = tier.list(EvictionList::kAwaited);
    const uint64_t given_up = awaited.first_leaves_at < now ? awaited.bucket_bytes.load() : 0;
    TierView view{.capacity_bytes = tier.limit_bytes,
                  .read = MeanSpeed(tier, &Device::read),
                  .write = MeanSpeed(tier, &Device::write)};
    if (view.capacity_bytes > 0) {
      view.free_bytes =
          tier.Sum([](const Device& device) { return device.free_bytes(); }) + tier.retired_bytes;
      view.clean_bytes = clean.bucket_bytes + given_up;
      view.dirty_bytes = dirty.bucket_bytes;
      view.clean_reuse = given_up > 0 ? 0 : Reuse(clean.first_leaves_at, now);
      view.dirty_reuse = Reuse(dirty.first_leaves_at, now);
    }
    if (!views.empty()) {
      view.read = SlowerThan(views.back().read, view.read);
      view.write = SlowerThan(views.back().write, view.write);
    }
    views.push_back(view);
  }
  return views;
}

uint64_t Hierarchy::PinAllowance(size_t tier) const {
  return PinAllowanceOf(tiers_[tier].capacity_bytes(), segment_bytes_, tier + 1 == tiers_.size());
}

bool Hierarchy::MayPin(size_t tier, uint64_t bytes) {
  return tiers_[tier].list(EvictionList::kPinned).bucket_bytes + bytes <= PinAllowance(tier);
}

std::optional<Listing> Hierarchy::Account(const Layout& layout, uint64_t index, const Segment& segment,
                                          bool add) {
  const auto count = [add](std::atomic<uint64_t>& total, uint64_t bytes) {
    add ? total += bytes : total -= bytes;
  };
  const auto space = [&](const Piece& piece, Packs::Use use) {
    return tiers_[piece.tier].packs.Count(piece, use, add);
  };
  Tier& tier = tiers_[segment.live.tier];
  space(segment.live, Packs::Use::kAny);
  if (!segment.dirty.empty()) {
    count(tier.dirty_bytes, segment.dirty.bytes());
    count(tier.dirty_bucket_bytes, space(segment.live, Packs::Use::kDirty));
    if (segment.scratch) count(scratch_bytes_, segment.dirty.bytes());
  }
  if (segment.saved)
    count(tiers_[segment.saved->tier].dirty_bucket_bytes, space(*segment.saved, Packs::Use::kDirty));

  const std::optional<EvictionList> list = ListOf(segment);
  if (!list) return std::nullopt;
  count(tier.list(*list).bucket_bytes, space(segment.live, static_cast<Packs::Use>(*list)));
  const double rank = list == EvictionList::kAwaited ? segment.forecast.until : segment.rank;
  return Listing{
      segment.live.tier, *list, {rank, segment.cools_at, layout.id, index, layout.file_policy.policy}};
}

void Hierarchy::Relist(const std::optional<Listing>& from, const std::optional<Listing>& to) {
  const auto change = [this](const Listing& listing, const auto& edit) {
    Tier& tier = tiers_[listing.tier];
    Tier::Residents& residents = tier.list(listing.list);
    const MutexLock lock(tier.mutex);
    edit(residents.set);
    if (residents.set.empty()) return;
    const Resident& first = *residents.set.begin();
    residents.first_leaves_at.store(listing.list == EvictionList::kAwaited ? first.rank : first.cools_at,
                                    std::memory_order_relaxed);
  };
  if (from == to) return;
  if (from) change(*from, [&](auto& set) { set.erase(from->resident); });
  if (to) change(*to, [&](auto& set) { set.insert(to->resident); });
}

void Hierarchy::Rank(const Layout& layout, Segment& segment, Moment now, bool first) {
  const uint64_t file_bytes = std::max(layout.size, segment.live.valid.Span().end);
  const auto [cools_at, rank] = ranker_.Rank(PolicyAt(layout.file_policy.policy), segment.heat, file_bytes,
                                             now, first ? std::nullopt : std::optional(segment.rank));
  segment.cools_at = cools_at;
  segment.rank = rank;
}

std::vector<Resident> Hierarchy::Coldest(size_t tier, EvictionList list, size_t count, const Filter& wanted) {
  std::vector<Resident> found;
  // Those that are wanted mostly lie together at the front.
  constexpr size_t kLongestGap = 32;
  size_t looks_left = kMostLookedAt;
  const MutexLock lock(tiers_[tier].mutex);
  for (const Resident& resident : tiers_[tier].list(list).set) {
    if (found.size() == count || looks_left-- == 0) break;
    if (wanted && !wanted(resident)) continue;
    found.push_back(resident);
    looks_left = kLongestGap;
  }
  return found;
}

}  // namespace tierfs::placement
