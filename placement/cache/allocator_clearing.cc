#include <algorithm>
#include <iterator>

#include "placement/cache/allocator.h"
#include "placement/cache/segment_edit.h"
#include "placement/policies/pacing.h"

namespace tierfs::placement {
namespace {

// False if it has been used, or has become awaited, since it was picked.
bool StandsAsListed(const Segment& segment, const Resident& resident) {
  const bool awaited = segment.forecast.unread_bytes > 0 && !segment.pinned;
  return resident.rank == (awaited ? segment.forecast.until : segment.rank);
}

}  // namespace

class Allocator::Departure {
 public:
  Departure(Allocator& allocator, const Resident& resident)
      : allocator_(allocator), key_(resident.file, uint64_t{resident.index}) {
    const MutexLock lock(allocator_.departing_mutex_);
    first_ = allocator_.departing_.insert(key_).second;
  }
  ~Departure() {
    const MutexLock lock(allocator_.departing_mutex_);
    if (first_) allocator_.departing_.erase(key_);
  }
  Departure(const Departure&) = delete;
  Departure& operator=(const Departure&) = delete;

  [[nodiscard]] bool first() const { return first_; }

 private:
  Allocator& allocator_;
  std::pair<FileId, uint64_t> key_;
  bool first_ = false;
};

uint64_t Allocator::Clear(size_t tier, uint64_t bytes, Claimant claimant, const Push& push) {
  const Moment now = WallMoment();
  uint64_t freed = 0;
  const auto push_out = [&](EvictionList list, bool moves_down, const Hierarchy::Filter& wanted) {
    if (freed >= bytes || hierarchy_[tier].list(list).bucket_bytes == 0) return;
    Moment hottest = std::numeric_limits<Moment>::max();
    std::vector<Resident> residents = hierarchy_.Coldest(tier, list, kCandidates, wanted);
    for (size_t at = 0, listed = residents.size(); at < residents.size(); ++at) {
      const Resident resident = residents[at];
      if (resident.cools_at > hottest) continue;
      const auto spare_hotter = [&] {
        hottest = std::min(hottest, std::max(resident.cools_at, now) + (2 * metad::Heat::kStepSeconds));
      };
      // If all who want room copied the same segment, only one would gain. It is left for last.
      const Departure departure(*this, resident);
      if (!departure.first() && at < listed) {
        residents.push_back(resident);
        spare_hotter();
        continue;
      }
      // Moving part of such a file would split it, while dropping that part does not.
      const bool moves =
          moves_down && (list == EvictionList::kDirty || !PolicyAt(resident.policy).keeps_files_whole);
      const uint64_t moved = moves ? Demote(tier, resident, claimant) : 0;
      const uint64_t gone = moved > 0 ? moved : Evict(tier, resident, claimant);
      freed += gone;
      if (freed >= bytes) return;
      // That a cold file is busy is no reason to take a hot one's data.
      if (gone == 0) spare_hotter();
    }
  };
  const auto colder = [&](const Resident& resident) { return resident.cools_at <= push.colder_than; };
  if (hierarchy_[tier].list(EvictionList::kAwaited).first_leaves_at < now) {
    push_out(EvictionList::kAwaited, false, [&](const Resident& resident) { return resident.rank < now; });
  }
  push_out(EvictionList::kClean, push.moves_down, colder);
  if (push.dirty_too) push_out(EvictionList::kDirty, true, colder);
  if (push.awaited_too) push_out(EvictionList::kAwaited, push.moves_down, {});
  return freed;
}

uint64_t Allocator::ClearPinned(size_t tier, uint64_t bytes) {
  uint64_t freed = 0;
  for (const Resident& resident : hierarchy_.Coldest(tier, EvictionList::kPinned, kCandidates)) {
    const uint64_t evicted = Evict(tier, resident, {});
    freed += evicted > 0 ? evicted : Demote(tier, resident, {});
    if (freed >= bytes) break;
  }
  if (freed > 0) hierarchy_[tier].pins_overflowed = true;
  return freed;
}

Allocator::Victim Allocator::Seize(size_t tier, const Resident& resident, Claimant claimant) {
  const Result<LayoutPtr> found = layouts_.Find(resident.file);
  if (!found || !*found) return {};
  Layout& layout = **found;
  Victim victim{*found, LayoutLock(layout.mutex, std::defer_lock)};
  if (claimant.layout == nullptr) {
    victim.lock.lock();
  } else if (&layout == claimant.layout ? resident.index == claimant.index : !victim.lock.try_lock()) {
    return {};
  }
  const auto held = layout.segments.find(resident.index);
  if (held != layout.segments.end() && held->second.live.tier == tier &&
      StandsAsListed(held->second, resident)) {
    victim.segment = &held->second;
  }
  return victim;
}

uint64_t Allocator::Evict(size_t tier, const Resident& resident, Claimant claimant) {
  const Victim victim = Seize(tier, resident, claimant);
  if (victim.segment == nullptr || !victim.segment->dirty.empty()) return 0;
  victim.layout->shelter_in_the_way = victim.layout->sheltered;
  if (victim.layout->sheltered) return 0;
  const uint64_t freed = victim.segment->live.space_bytes();
  hierarchy_.NoteEvicted(victim.segment->rank);
  SegmentEdit(hierarchy_, *victim.layout, resident.index).Discard();
  hierarchy_.Save(*victim.layout);
  return freed;
}

uint64_t Allocator::Demote(size_t tier, const Resident& resident, Claimant claimant) {
  if (tier + 1 == hierarchy_.size()) return 0;
  Range span;
  Push push{.moves_down = true};
  {
    const Victim victim = Seize(tier, resident, claimant);
    if (victim.segment == nullptr) return 0;
    span = victim.segment->live.valid.Span();
    if (victim.segment->dirty.empty() && victim.segment->forecast.unread_bytes == 0) {
      push.colder_than = resident.cools_at;
    }
  }
  std::optional<Piece> target;
  for (size_t lower = tier + 1; lower < hierarchy_.size() && !target; ++lower) {
    target = InTier(lower, claimant, span, push);
  }
  if (!target) return 0;

  Victim victim = Seize(tier, resident, claimant);
  if (victim.segment == nullptr) {
    hierarchy_.Free(*target);
    return 0;
  }
  const uint64_t freed = victim.segment->live.space_bytes();
  hierarchy_.NoteEvicted(victim.segment->rank);
  // Whoever holds one layout's lock may not wait for another's, so it could not take this one again.
  LayoutLock* lock = claimant.layout == nullptr ? &victim.lock : nullptr;
  return mover_.Move(*victim.layout, resident.index, *std::move(target), lock) ? freed : 0;
}

}  // namespace tierfs::placement
