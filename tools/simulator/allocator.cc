#include "tools/simulator/allocator.h"

#include <cmath>

#include "placement/policies/choice.h"
#include "placement/policies/pacing.h"

namespace tierfs::simulator {
namespace {

using Course = placement::Decision::Course;

std::optional<size_t> HomeOf(const File& file, uint64_t index) {
  const Segment* nearest = file.segments.Nearest(index);
  return nearest == nullptr ? std::nullopt : std::optional<size_t>(nearest->piece.tier);
}

}  // namespace

placement::Decision Allocator::Choose(const File& file, uint64_t index, Range span, bool dirty) {
  const Segment* held = file.Find(index);
  const placement::Candidate candidate{.bytes = span.size(),
                                       .segment_bytes = kSegmentBytes,
                                       .dirty = dirty,
                                       .heat = held == nullptr ? metad::Heat() : held->heat,
                                       .file_bytes = file.bytes,
                                       .end = (index * kSegmentBytes) + span.end,
                                       .top = file.file_policy.tier,
                                       .home = HomeOf(file, index)};
  return ChooseFor(candidate, file.policy, hierarchy_.Views(), devices_.backing_speed(), agenda_.moment());
}

std::optional<Piece> Allocator::For(const File& file, uint64_t index, Range span, bool dirty, Instant& at) {
  const Segment* held = file.Find(index);
  if (auto piece = ForPinned(file, held, span, at)) return piece;
  const placement::Decision decision = Choose(file, index, span, dirty);
  if (decision.declined) return std::nullopt;
  Push cold{.colder_than = placement::ReadTwiceCoolsAt(agenda_.moment()), .spared = held};
  if (auto piece = AsDecided(decision, span, cold, at)) return piece;

  cold.awaited_too = dirty;
  const auto tier_at = [&](size_t turn) { return (file.file_policy.tier + turn) % hierarchy_.size(); };
  for (size_t turn = 0; turn < hierarchy_.size(); ++turn) {
    if (auto piece = hierarchy_.Allocate(tier_at(turn), span)) return piece;
  }
  for (size_t turn = 0; turn < hierarchy_.size(); ++turn) {
    if (auto piece = InTier(tier_at(turn), span, cold, at)) return piece;
  }
  return std::nullopt;
}

std::optional<Piece> Allocator::AsDecided(const placement::Decision& decision, Range span, Push push,
                                          Instant& at) {
  if (decision.course == Course::kNowhere) return std::nullopt;
  if (decision.course == Course::kFits || decision.course == Course::kSplit)
    return hierarchy_.Allocate(decision.tier, span);
  push.moves_down = decision.course != Course::kDropClean;
  push.dirty_too = decision.course == Course::kPushDirty;
  // Hot data leaves only if it was decided on.
  const auto first =
      hierarchy_[decision.tier].list(push.dirty_too ? EvictionList::kDirty : EvictionList::kClean).First();
  if (first && first->cools_at > push.colder_than)
    push.colder_than = first->cools_at + metad::Heat::kStepSeconds;
  return InTier(decision.tier, span, push, at);
}

std::optional<Piece> Allocator::ForPinned(const File& file, const Segment* segment, Range span, Instant& at) {
  const std::optional<uint8_t> tier = file.file_policy.pin;
  if (!tier || !hierarchy_.MayPin(*tier, span.size())) return std::nullopt;
  return InTier(*tier, span, {.moves_down = true, .dirty_too = true, .awaited_too = true, .spared = segment},
                at);
}

std::optional<Piece> Allocator::InTier(size_t tier, Range span, const Push& push, Instant& at) {
  std::optional<Piece> piece = hierarchy_.Allocate(tier, span);
  while (!piece && Clear(tier, span.size(), push, at)) piece = hierarchy_.Allocate(tier, span);
  return piece;
}

bool Allocator::Clear(size_t tier, uint64_t bytes, const Push& push, Instant& at) {
  uint64_t freed = 0;
  const auto push_out = [&](EvictionList list, double Resident::* key, double most, const Push& how) {
    if (freed < bytes) freed += PushOut(tier, list, bytes - freed, key, most, how, at);
  };
  const std::optional<Resident> awaited = hierarchy_[tier].list(EvictionList::kAwaited).First();
  if (awaited && awaited->rank < agenda_.moment())
    push_out(EvictionList::kAwaited, &Resident::rank, agenda_.moment(), {.spared = push.spared});
  push_out(EvictionList::kClean, &Resident::cools_at, push.colder_than, push);
  if (push.dirty_too) push_out(EvictionList::kDirty, &Resident::cools_at, push.colder_than, push);
  if (push.awaited_too) push_out(EvictionList::kAwaited, &Resident::rank, HUGE_VAL, push);
  return freed > 0;
}

uint64_t Allocator::PushOut(size_t tier, EvictionList list, uint64_t bytes, double Resident::* key,
                            double most, const Push& push, Instant& at) {
  Residents& residents = hierarchy_[tier].list(list);
  uint64_t freed = 0;
  size_t tried = 0;
  size_t looked_at = 0;
  for (auto next = residents.First(); next && ++looked_at <= placement::kMostLookedAt;
       next = residents.After(*next)) {
    const Resident& resident = *next;
    // Where the key is what the eviction list is ordered by, the rest are beyond it too.
    if (resident.*key > most && resident.*key == resident.rank) break;
    if (resident.*key > most || resident.segment == push.spared) continue;
    Segment& segment = *resident.segment;
    const uint64_t bucket_bytes = segment.piece.window.size();
    // Moving part of such a file would split it, while dropping that part does not.
    const bool moves =
        push.moves_down && (list == EvictionList::kDirty || !segment.file->policy.keeps_files_whole);
    if ((moves && Demote(segment, push.spared, at)) || Evict(segment)) freed += bucket_bytes;
    if (freed >= bytes || ++tried == placement::kCandidates) break;
  }
  return freed;
}

bool Allocator::ClearPinned(size_t tier, Instant& at) {
  Residents& pinned = hierarchy_[tier].list(EvictionList::kPinned);
  for (auto resident = pinned.First(); resident; resident = pinned.After(*resident)) {
    Segment& segment = *resident->segment;
    if (Evict(segment) || Demote(segment, nullptr, at)) return true;
  }
  return false;
}

bool Allocator::Evict(Segment& segment) {
  if (!segment.dirty.empty()) return false;
  hierarchy_.NoteLeaving(segment);
  hierarchy_.Drop(segment);
  return true;
}

bool Allocator::Demote(Segment& segment, const Segment* spared, Instant& at) {
  Push push{.moves_down = true, .spared = spared};
  if (segment.dirty.empty() && segment.unread_bytes == 0) push.colder_than = segment.cools_at;
  for (size_t lower = segment.piece.tier + 1; lower < hierarchy_.size(); ++lower) {
    const std::optional<Piece> target = InTier(lower, segment.valid.Span(), push, at);
    if (!target) continue;
    hierarchy_.NoteLeaving(segment);
    Move(segment, *target, at);
    return true;
  }
  return false;
}

Segment& Allocator::Rehouse(File& file, uint64_t index, const Piece& piece, Instant& at) {
  if (const Segment* held = file.Find(index)) {
    at = devices_.Load(*held, held->valid.Span(), at);
    at = devices_.Store(*held, piece, held->valid, at);
  }
  return hierarchy_.Settle(file, index, piece);
}

void Allocator::Move(Segment& segment, const Piece& piece, Instant& at) {
  (piece.tier < segment.piece.tier ? report_.promoted_bytes : report_.demoted_bytes) += segment.valid.bytes();
  hierarchy_.Relist(Rehouse(*segment.file, segment.index, piece, at));
}

}  // namespace tierfs::simulator
