#include "tools/simulator/hierarchy.h"

#include <bit>
#include <cmath>
#include <limits>

#include "placement/policies/choice.h"

namespace tierfs::simulator {
namespace {

// Transfers go to one device each, so a tier is as fast as its devices are on average.
tiers::Speed MeanSpeed(const Devices& devices, size_t tier, size_t count, bool writes) {
  tiers::Speed mean;
  for (size_t device = 0; device < count; ++device) {
    const tiers::Speed speed = devices.SpeedOf(tier, device, writes);
    mean.latency_seconds += speed.latency_seconds / static_cast<double>(count);
    mean.bytes_per_second += speed.bytes_per_second / static_cast<double>(count);
  }
  return mean;
}

double ReuseOfFirst(Residents& residents, Moment now) {
  const std::optional<Resident> first = residents.First();
  return first ? placement::Reuse(first->cools_at, now) : 0;
}

}  // namespace

Hierarchy::Hierarchy(const Setup& setup, const Agenda& agenda, const Devices& devices, const Oracle* oracle,
                     Report& report)
    : agenda_(agenda), ranker_(setup.placement.eviction), oracle_(oracle), report_(report) {
  for (const TierSetup& wanted : setup.tiers) {
    const size_t index = tiers_.size();
    Tier& tier = tiers_.emplace_back(Tier{.spread = wanted.spread});
    for (const DeviceSetup& device : wanted.devices) {
      const uint64_t bytes = RoundDown(device.capacity_bytes, kSegmentBytes);
      tier.devices.push_back({bytes, devices.SpeedOf(index, tier.devices.size(), true).bytes_per_second});
      tier.capacity_bytes += bytes;
    }
    placement::TierView view{.capacity_bytes = tier.capacity_bytes,
                             .read = MeanSpeed(devices, index, tier.devices.size(), false),
                             .write = MeanSpeed(devices, index, tier.devices.size(), true)};
    if (!views_.empty()) {
      view.read = placement::SlowerThan(views_.back().read, view.read);
      view.write = placement::SlowerThan(views_.back().write, view.write);
    }
    views_.push_back(view);
    report.tiers.push_back({.name = wanted.name, .capacity_bytes = tier.capacity_bytes});
  }
}

std::span<const placement::TierView> Hierarchy::Views() {
  const Moment now = agenda_.moment();
  for (size_t index = 0; index < size(); ++index) {
    Tier& tier = tiers_[index];
    Residents& awaited = tier.list(EvictionList::kAwaited);
    const std::optional<Resident> first_awaited = awaited.First();
    const bool given_up = first_awaited && first_awaited->rank < now;
    placement::TierView& view = views_[index];
    view.free_bytes = tier.capacity_bytes - tier.used_bytes;
    view.clean_bytes = tier.list(EvictionList::kClean).bucket_bytes + (given_up ? awaited.bucket_bytes : 0);
    view.dirty_bytes = tier.list(EvictionList::kDirty).bucket_bytes;
    view.clean_reuse = given_up ? 0 : ReuseOfFirst(tier.list(EvictionList::kClean), now);
    view.dirty_reuse = ReuseOfFirst(tier.list(EvictionList::kDirty), now);
  }
  return views_;
}

double Hierarchy::dirty_share() {
  uint64_t dirty = 0;
  uint64_t usable = 1;
  for (Tier& tier : tiers_) {
    const uint64_t pinned = tier.list(EvictionList::kPinned).bucket_bytes;
    dirty += tier.dirty_bucket_bytes;
    usable += tier.capacity_bytes - (pinned - std::min(pinned, tier.dirty_bucket_bytes));
  }
  return static_cast<double>(dirty) / static_cast<double>(usable);
}

bool Hierarchy::MayPin(size_t tier, uint64_t bytes) {
  return tiers_[tier].list(EvictionList::kPinned).bucket_bytes + bytes <=
         placement::PinAllowanceOf(tiers_[tier].capacity_bytes, kSegmentBytes, tier + 1 == size());
}

std::optional<Piece> Hierarchy::Allocate(size_t tier, Range span) {
  Tier& chosen = tiers_[tier];
  const uint64_t first_page = RoundDown(span.begin, kPageBytes);
  const uint64_t bytes = std::bit_ceil(std::max(span.end - first_page, kPageBytes));
  const size_t count = chosen.devices.size();
  const size_t first = count == 1 ? 0 : PickDevice(chosen.spread, chosen.devices, chosen.turn++);
  for (size_t tried = 0; tried < count; ++tried) {
    const size_t device = (first + tried) % count;
    if (chosen.devices[device].free_bytes < bytes) continue;
    chosen.devices[device].free_bytes -= bytes;
    chosen.used_bytes += bytes;
    report_.tiers[tier].peak_bytes = std::max(report_.tiers[tier].peak_bytes, chosen.used_bytes);
    const uint64_t start = std::min(first_page, kSegmentBytes - bytes);
    return Piece{static_cast<uint8_t>(tier), static_cast<uint8_t>(device), {start, start + bytes}};
  }
  return std::nullopt;
}

void Hierarchy::Free(const Piece& piece) {
  tiers_[piece.tier].devices[piece.device].free_bytes += piece.window.size();
  tiers_[piece.tier].used_bytes -= piece.window.size();
}

Segment& Hierarchy::Settle(File& file, uint64_t index, const Piece& piece) {
  Segment& segment = file.Keep(index);
  Free(std::exchange(segment.piece, piece));
  return segment;
}

void Hierarchy::Drop(Segment& segment) {
  Count(segment, false);
  tiers_[segment.listed.tier].list(segment.listed.list).Remove(segment);
  Free(segment.piece);
  segment.file->segments.Erase(segment.index);
}

bool Hierarchy::Touch(Segment& segment, Range range) {
  const bool is_new = segment.heat.Touch(agenda_.moment(), range.begin, range.size(), kSegmentBytes);
  Rank(segment, true);
  return is_new;
}

void Hierarchy::Rank(Segment& segment, bool used) {
  const bool first = segment.ranked_at == 0;
  if (used) {
    // Uses at one instant still have an order.
    last_use_ = agenda_.moment() > last_use_ ? agenda_.moment() : std::nextafter(last_use_, HUGE_VAL);
    segment.ranked_at = last_use_;
  }
  const auto [cools_at, rank] =
      ranker_.Rank(segment.file->policy, segment.heat, segment.file->bytes, segment.ranked_at,
                   first ? std::nullopt : std::optional(segment.rank));
  segment.cools_at = cools_at;
  segment.rank = oracle_ != nullptr ? oracle_->Rank(KeyOf(segment)) : rank;
}

EvictionList Hierarchy::ListOf(const Segment& segment) {
  const Piece& piece = segment.piece;
  if (segment.file->file_policy.pin == piece.tier && MayPin(piece.tier, piece.window.size()))
    return EvictionList::kPinned;
  if (!segment.dirty.empty()) return EvictionList::kDirty;
  return segment.unread_bytes > 0 ? EvictionList::kAwaited : EvictionList::kClean;
}

void Hierarchy::Relist(Segment& segment) {
  Count(segment, false);
  if (!segment.dirty.empty()) segment.unread_bytes = 0;
  const EvictionList list = ListOf(segment);
  const Listing now{.tier = segment.piece.tier,
                    .list = list,
                    .rank = list == EvictionList::kAwaited ? segment.awaited_until : segment.rank,
                    .cools_at = segment.cools_at,
                    .bucket_bytes = segment.piece.window.size(),
                    .dirty_bytes = segment.dirty.bytes()};
  const Listing old = std::exchange(segment.listed, now);
  Count(segment, true);
  if (old.dirty_bytes == 0 && now.dirty_bytes > 0) segment.file->dirty_segments.insert(segment.index);
  if (old.dirty_bytes > 0 && now.dirty_bytes == 0) segment.file->dirty_segments.erase(segment.index);

  Residents& residents = tiers_[now.tier].list(list);
  if (old.bucket_bytes > 0 && old.tier == now.tier && old.list == list) {
    residents.Rerank(segment);
    return;
  }
  if (old.bucket_bytes > 0) tiers_[old.tier].list(old.list).Remove(segment);
  residents.Add(segment);
}

void Hierarchy::Rerank(Segment& segment) {
  Listing& listed = segment.listed;
  if (listed.list == EvictionList::kAwaited || segment.file->file_policy.pin) {
    Relist(segment);
    return;
  }
  listed.rank = segment.rank;
  listed.cools_at = segment.cools_at;
  tiers_[listed.tier].list(listed.list).Rerank(segment);
}

void Hierarchy::Count(const Segment& segment, bool add) {
  const auto count = [add](uint64_t& total, uint64_t bytes) { add ? total += bytes : total -= bytes; };
  const Listing& listed = segment.listed;
  count(tiers_[listed.tier].list(listed.list).bucket_bytes, listed.bucket_bytes);
  if (listed.dirty_bytes == 0) return;
  count(tiers_[listed.tier].dirty_bucket_bytes, listed.bucket_bytes);
  if (!segment.file->scratch()) count(dirty_bytes_, listed.dirty_bytes);
}

}  // namespace tierfs::simulator
