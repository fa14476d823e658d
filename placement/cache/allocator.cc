#include "placement/cache/allocator.h"

#include <algorithm>
#include <iterator>

#include "placement/policies/choice.h"

namespace tierfs::placement {
namespace {

using Course = Decision::Course;

std::optional<size_t> HomeOf(const Layout& layout, uint64_t index) {
  if (layout.segments.empty()) return std::nullopt;
  const auto after = layout.segments.upper_bound(index);
  return (after == layout.segments.begin() ? after : std::prev(after))->second.live.tier;
}

// Retired buckets count as free, though the records may have to catch up first.
std::optional<Piece> AllocateReclaiming(Hierarchy& hierarchy, size_t tier, const auto& allocate) {
  hierarchy.Collect();
  std::optional<Piece> piece = allocate();
  while (!piece && hierarchy.Reclaim(tier)) piece = allocate();
  return piece;
}

}  // namespace

std::optional<Piece> Allocator::FreeIn(size_t tier, Range span, Hierarchy::Medium medium) {
  return AllocateReclaiming(hierarchy_, tier, [&] { return hierarchy_.Allocate(tier, span, medium); });
}

std::optional<Piece> Allocator::ForPacked(size_t tier, const metad::Pack& pack) {
  const auto allocate = [&] { return hierarchy_.AllocatePacked(tier, pack); };
  std::optional<Piece> piece = AllocateReclaiming(hierarchy_, tier, allocate);
  // In a full tier one cold segment pays for the packing of many.
  const Push cold{.colder_than = ReadTwiceCoolsAt(WallMoment()), .moves_down = true};
  if (piece || Clear(tier, hierarchy_.segment_bytes(), {}, cold) == 0) return piece;
  return AllocateReclaiming(hierarchy_, tier, allocate);
}

std::optional<Piece> Allocator::InTier(size_t tier, Claimant claimant, Range span, const Push& push,
                                       Hierarchy::Medium medium) {
  auto piece = FreeIn(tier, span, medium);
  while (!piece && hierarchy_[tier].limit_bytes > 0 && Clear(tier, span.size(), claimant, push) > 0) {
    piece = FreeIn(tier, span, medium);
  }
  return piece;
}

Decision Allocator::Choose(Claimant claimant, Range span, bool dirty) {
  const Layout& layout = *claimant.layout;
  const Moment now = WallMoment();
  const auto held = layout.segments.find(claimant.index);
  const Candidate candidate{.bytes = span.size(),
                            .segment_bytes = hierarchy_.segment_bytes(),
                            .dirty = dirty,
                            .heat = held == layout.segments.end() ? metad::Heat() : held->second.heat,
                            .file_bytes = layout.size,
                            .end = (claimant.index * hierarchy_.segment_bytes()) + span.end,
                            .top = layout.file_policy.tier,
                            .home = HomeOf(layout, claimant.index)};
  return ChooseFor(candidate, PolicyAt(layout.file_policy.policy), hierarchy_.Views(now), backing_.speed(),
                   now);
}

std::optional<Piece> Allocator::For(Claimant claimant, Range span, bool dirty) {
  const metad::StoredPolicy& file_policy = claimant.layout->file_policy;
  std::optional<uint8_t> pin = file_policy.pin;
  const auto held = claimant.layout->segments.find(claimant.index);
  if (held != claimant.layout->segments.end() && held->second.pinned) pin = held->second.live.tier;
  if (auto piece = pin ? ForPinned(*pin, claimant, span) : std::nullopt) return piece;

  const Decision decision = Choose(claimant, span, dirty);
  if (decision.declined) return std::nullopt;
  const Push cold{.colder_than = ReadTwiceCoolsAt(WallMoment()), .awaited_too = dirty};
  if (decision.course != Course::kNowhere) {
    Push push{.colder_than = cold.colder_than,
              .moves_down = decision.course == Course::kPushClean || decision.course == Course::kPushDirty,
              .dirty_too = decision.course == Course::kPushDirty};
    // Others take room too, so the coldest may be gone by now. Hot data leaves only if it was decided on.
    const Moment coldest = hierarchy_[decision.tier]
                               .list(push.dirty_too ? EvictionList::kDirty : EvictionList::kClean)
                               .first_leaves_at;
    const bool is_free = decision.course == Course::kFits || decision.course == Course::kSplit;
    if (!is_free && coldest > cold.colder_than) {
      const Decision again = Choose(claimant, span, dirty);
      if (again.tier == decision.tier && again.course == decision.course)
        push.colder_than = coldest + metad::Heat::kStepSeconds;
    }
    // Free space may be in fragments, and that is no reason to push anything out.
    if (auto piece = is_free ? FreeIn(decision.tier, span) : InTier(decision.tier, claimant, span, push))
      return piece;
  }

  const auto tier_at = [&](size_t turn) { return (file_policy.tier + turn) % hierarchy_.size(); };
  for (size_t turn = 0; turn < hierarchy_.size(); ++turn) {
    if (auto piece = FreeIn(tier_at(turn), span)) return piece;
  }
  for (size_t turn = 0; turn < hierarchy_.size(); ++turn) {
    if (auto piece = InTier(tier_at(turn), claimant, span, cold)) return piece;
  }
  return std::nullopt;
}

std::optional<Piece> Allocator::ForPinned(size_t tier, Claimant claimant, Range span) {
  if (tier >= hierarchy_.size()) return std::nullopt;
  if (!hierarchy_.MayPin(tier, span.size())) {
    hierarchy_[tier].pins_overflowed = true;
    return std::nullopt;
  }
  return InTier(tier, claimant, span, {.moves_down = true, .dirty_too = true, .awaited_too = true});
}

std::optional<Piece> Allocator::ForDurable(Claimant claimant, Range span) {
  const auto is_durable = [](const Device& device) { return !device.pool->in_memory() && !device.set_aside; };
  for (size_t tier = 0; tier < hierarchy_.size(); ++tier) {
    if (std::ranges::none_of(hierarchy_[tier].devices, is_durable)) continue;
    if (auto piece = InTier(tier, claimant, span, {.awaited_too = true}, Hierarchy::Medium::kDurable))
      return piece;
  }
  return std::nullopt;
}

}  // namespace tierfs::placement
