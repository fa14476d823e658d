#include "placement/cache/segment_edit.h"

#include <algorithm>
#include <utility>

#include "placement/cache/pieces.h"

namespace tierfs::placement {

SegmentEdit::SegmentEdit(Hierarchy& hierarchy, Layout& layout, uint64_t index)
    : hierarchy_(hierarchy),
      layout_(layout),
      index_(index),
      segment_(layout.segments[index]),
      version_(std::exchange(segment_.version, ++layout.edits)),
      tier_(segment_.live.tier),
      guarded_(Guarded()) {
  layout_.AwaitCopy(index_);
  if (segment_.live.bucket.size != 0) listed_ = hierarchy_.Account(layout_, index_, segment_, false);
}

SegmentEdit::~SegmentEdit() {
  const auto keep = [this](absl::btree_set<uint64_t>& set, bool member) {
    if (member) {
      set.insert(index_);
    } else {
      set.erase(index_);
    }
  };
  const bool dirty = !segment_.dirty.empty();
  if (!dirty) {
    ReplaceSaved(std::nullopt);
    segment_.synced = false;
  }
  keep(layout_.dirty_segments, dirty);
  keep(layout_.unsynced_segments, dirty && !segment_.synced);
  keep(layout_.unchecksummed_segments,
       dirty && UnchecksummedBlocks(segment_.live, hierarchy_.segment_bytes()) != 0);
  layout_.unsaved_segments.insert(index_);
  UpdateGuards();
  if (segment_.version != version_ && layout_.on_change) layout_.on_change(index_);
  if (segment_.version != version_) OfferToPack();
  if (dirty || segment_.live.valid.empty()) EndForecast();
  if (segment_.live.valid.empty()) {
    hierarchy_.Relist(listed_, std::nullopt);
    ReplaceLive({});
    layout_.segments.erase(index_);
    return;
  }
  const Piece& live = segment_.live;
  segment_.scratch = layout_.file_policy.scratch;
  // In a file that is not pinned as a whole, a segment keeps its own pin for as long as it keeps its tier.
  const bool to_pin = layout_.file_policy.pin ? layout_.file_policy.pin == live.tier : segment_.pinned;
  segment_.pinned = to_pin && hierarchy_.MayPin(live.tier, live.space_bytes());
  if (hierarchy_.foresight) segment_.rank = hierarchy_.foresight(layout_.id, index_);
  hierarchy_.Relist(listed_, hierarchy_.Account(layout_, index_, segment_, true));
}

void SegmentEdit::ReplaceLive(Piece piece) {
  if (layout_.on_change) layout_.on_change(index_);
  if (piece.tier != segment_.live.tier) segment_.pinned = false;
  std::swap(segment_.live, piece);
  if (piece.durable && !segment_.dirty.empty()) {
    ReplaceSaved(std::move(piece));
  } else if (piece.bucket.size != 0) {
    hierarchy_.Retire(layout_, piece);
  }
}

void SegmentEdit::ReplaceSaved(std::optional<Piece> piece) {
  if (segment_.saved) hierarchy_.Retire(layout_, *segment_.saved);
  segment_.saved = std::move(piece);
}

void SegmentEdit::Discard() {
  segment_.dirty.Clear();
  segment_.live.valid.Clear();
}

void SegmentEdit::MarkWritten(const RangeSet& ranges) {
  layout_.size = std::max(layout_.size, (index_ * hierarchy_.segment_bytes()) + ranges.Span().end);
  const Range span = ranges.Span();
  const uint64_t block_bytes = hierarchy_.segment_bytes() / metad::kBlocksPerSegment;
  // A new rank takes the tier's lock, so a run of small writes gets one for each block.
  Touch(span, !segment_.dirty.empty() && span.begin / block_bytes == span.end / block_bytes);
  segment_.dirty.Add(ranges);
  segment_.in_flight.Remove(ranges);
  segment_.synced = false;
}

bool SegmentEdit::Touch(Range range, bool may_keep_rank) {
  const Moment now = WallMoment();
  const bool first = segment_.cools_at == 0;
  const bool is_new = segment_.heat.Touch(now, range.begin, range.size(), hierarchy_.segment_bytes());
  if (is_new || !may_keep_rank) hierarchy_.Rank(layout_, segment_, now, first);
  return is_new;
}

void SegmentEdit::EndForecast() {
  const metad::Forecast forecast = std::exchange(segment_.forecast, {});
  if (forecast.unread_bytes > 0 && forecast.forecaster < kMostForecasters) {
    hierarchy_.traffic.forecasts.at(forecast.forecaster).wasted_bytes += forecast.unread_bytes;
  }
}

void SegmentEdit::OfferToPack() {
  const Piece& live = segment_.live;
  if (hierarchy_[tier_].packing.any()) hierarchy_[tier_].loose.Erase({layout_.id, index_});
  if (!hierarchy_[live.tier].packing.any() || live.valid.empty() || live.pack) return;
  const bool finished = live.valid.bytes() == hierarchy_.segment_bytes() && segment_.heat.references <= 1;
  hierarchy_[live.tier].loose.Put({layout_.id, index_}, finished);
}

metad::Spots SegmentEdit::Guarded() {
  metad::Spots spots;
  if (segment_.dirty.empty()) return spots;
  for (const Piece* piece : {&segment_.live, segment_.saved ? &*segment_.saved : nullptr}) {
    if (piece == nullptr || !hierarchy_.DeviceOf(*piece).reservation) continue;
    // An fsync's copy and the live piece may share their buckets.
    for (const metad::Spot& spot : piece->spots()) {
      if (std::ranges::count(spots, spot) == 0) spots.push_back(spot);
    }
  }
  return spots;
}

void SegmentEdit::UpdateGuards() {
  const metad::Spots guarded = Guarded();
  for (const metad::Spot& spot : guarded) {
    if (std::ranges::count(guarded_, spot) != 0) continue;
    const Piece piece{.tier = spot.tier, .device = spot.device};
    if (const Result<> done = hierarchy_.DeviceOf(piece).reservation->Guard(spot.bucket.offset); !done) {
      hierarchy_.SetAside(piece, done.error());
    }
  }
  for (const metad::Spot& spot : guarded_) {
    if (std::ranges::count(guarded, spot) == 0) layout_.cleaned.push_back(spot);
  }
}

}  // namespace tierfs::placement
