#include "tools/simulator/organizer.h"

#include "placement/policies/choice.h"

namespace tierfs::simulator {
namespace {

constexpr uint64_t kLeastBurstBytes = placement::Bursts::kLeastSegments * kSegmentBytes;

}  // namespace

void Organizer::NoteWrite(const File& file, uint64_t bytes) {
  if (hierarchy_.size() == 1 || !file.policy.frees_room_between_bursts) return;
  const uint64_t before = std::exchange(burst_bytes_, burst_bytes_ + bytes);
  if (before < kLeastBurstBytes && burst_bytes_ >= kLeastBurstBytes) WakeAt(agenda_.now());
}

void Organizer::Offer(const Segment& segment) {
  const File& file = *segment.file;
  if (file.file_policy.pin || segment.piece.tier <= file.file_policy.tier ||
      !MayRise(file.policy, segment.heat, !segment.dirty.empty()) ||
      offers_.size() >= placement::kMostChores || !offers_.emplace(KeyOf(segment), segment.file).second) {
    return;
  }
  if (offers_.size() == 1) offers_due_ = agenda_.now() + settings_.organize_every;
  if (offers_.size() == placement::kManyOffers) offers_due_ = agenda_.now();
  WakeAt(offers_due_);
}

void Organizer::NoteClose(File& file) {
  if (hierarchy_.size() == 1 || (!file.file_policy.pin && !file.policy.keeps_files_whole)) return;
  if (scattered_.size() < placement::kMostChores && scattered_.emplace(file.traced.id, &file).second)
    WakeAt(agenda_.now());
}

void Organizer::WakeAt(Instant due) {
  due = std::max({due, agenda_.now(), std::ranges::max(movers_)});
  if (due >= wakes_at_) return;
  wakes_at_ = due;
  agenda_.At(due, [this, due] {
    if (due == wakes_at_) Run();
  });
}

void Organizer::Run() {
  wakes_at_ = Instant::max();
  WakeAt(std::min({FreeRoom(), PromoteSome(), GatherSome()}));
}

Instant Organizer::AfterBatch() const {
  if (!activity_.busy(agenda_.now())) return agenda_.now();
  return std::max(agenda_.now(), std::ranges::max(movers_)) + placement::Activity::kWindow;
}

Instant& Organizer::Mover() {
  Instant& mover = *std::ranges::min_element(movers_);
  return mover = std::max(mover, agenda_.now());
}

Instant Organizer::FreeRoom() {
  if (burst_bytes_ >= kLeastBurstBytes) {
    const auto verdict = bursts_.Watch(burst_bytes_, kSegmentBytes, agenda_.now(), settings_.organize_every);
    if (!verdict.ended) return verdict.look_again;
    burst_bytes_ = 0;
    freeing_ = true;
  }
  // From the bottom, so that each tier finds room below.
  for (size_t tier = hierarchy_.size() - 1; freeing_ && tier-- > 0;) {
    if (FreeRoomIn(tier)) return AfterBatch();
  }
  freeing_ = false;
  return Instant::max();
}

bool Organizer::FreeRoomIn(size_t tier) {
  const placement::TierView view = hierarchy_.Views()[tier];
  const uint64_t wanted = bursts_.RoomWanted(view.capacity_bytes);
  for (const auto& [list, ready] : {std::pair(EvictionList::kDirty, view.free_bytes + view.clean_bytes),
                                    std::pair(EvictionList::kClean, view.free_bytes)}) {
    if (ready >= wanted) continue;
    const size_t count = std::min(BatchSize(), 1 + ((wanted - ready) / kSegmentBytes));
    std::vector<Segment*> coldest;
    size_t looked_at = 0;
    Residents& residents = hierarchy_[tier].list(list);
    for (auto resident = residents.First(); resident; resident = residents.After(*resident)) {
      if (coldest.size() == count || ++looked_at > placement::kMostLookedAt) break;
      const placement::Policy& policy = resident->segment->file->policy;
      if (YieldsToBursts(policy, resident->cools_at, list == EvictionList::kDirty, agenda_.moment()))
        coldest.push_back(resident->segment);
    }
    bool freed = false;
    for (Segment* segment : coldest) freed = allocator_.Demote(*segment, nullptr, Mover()) || freed;
    if (freed) return true;
  }
  return false;
}

Instant Organizer::PromoteSome() {
  if (offers_.empty()) return Instant::max();
  if (agenda_.now() < offers_due_) return offers_due_;
  for (size_t left = BatchSize(); left > 0 && !offers_.empty(); --left) {
    const auto offer = offers_.extract(offers_.begin());
    if (Segment* segment = offer.mapped()->Find(offer.key().index())) Promote(*segment);
  }
  return offers_due_ = AfterBatch();
}

void Organizer::Promote(Segment& segment) {
  const size_t top = segment.file->file_policy.tier;
  if (segment.piece.tier <= top) return;
  const Range span = segment.valid.Span();
  const Moment now = agenda_.moment();
  const Allocator::Push push{.colder_than = placement::MakesWayBefore(segment.cools_at, now),
                             .moves_down = true,
                             .dirty_too = segment.file->policy.promotes_dirty,
                             .spared = &segment};
  const placement::Demand demand{.bytes = span.size(), .reuse = placement::Reuse(segment.cools_at, now)};
  const size_t tier =
      top + TierToRiseTo(hierarchy_.Views().subspan(top), segment.piece.tier - top, demand, push.dirty_too);
  if (tier == segment.piece.tier) return;
  Instant& at = Mover();
  if (const std::optional<Piece> target = allocator_.InTier(tier, span, push, at))
    allocator_.Move(segment, *target, at);
}

Instant Organizer::GatherSome() {
  if (scattered_.empty()) return Instant::max();
  if (!Gather(*scattered_.begin()->second)) scattered_.erase(scattered_.begin());
  return AfterBatch();
}

bool Organizer::Gather(File& file) {
  std::vector<uint64_t> held(hierarchy_.size());
  file.segments.ForEach(
      [&](const Segment& segment) { held[segment.piece.tier] += segment.piece.window.size(); });
  const bool dirty = !file.dirty_segments.empty();
  std::optional<size_t> tier = file.file_policy.pin;
  if (!tier) tier = TierToGatherIn(hierarchy_.Views(), file.file_policy.tier, held, dirty);
  if (!tier) return false;
  std::vector<uint64_t> strays;
  file.segments.ForEach([&](const Segment& segment) {
    if (segment.piece.tier != *tier && strays.size() < BatchSize()) strays.push_back(segment.index);
  });
  const Moment colder_than = dirty ? placement::ReadTwiceCoolsAt(agenda_.moment()) : 0;
  bool moved = false;
  for (const uint64_t index : strays) {
    Segment* stray = file.Find(index);
    if (stray == nullptr) continue;
    Instant& at = Mover();
    const Range span = stray->valid.Span();
    const std::optional<Piece> target =
        file.file_policy.pin
            ? allocator_.ForPinned(file, stray, span, at)
            : allocator_.InTier(*tier, span, {.colder_than = colder_than, .spared = stray}, at);
    if (target) allocator_.Move(*stray, *target, at);
    moved = moved || target;
  }
  return moved;
}

}  // namespace tierfs::simulator
