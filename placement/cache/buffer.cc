#include "placement/cache/buffer.h"

#include "base/log.h"
#include "placement/cache/segment_edit.h"

namespace tierfs::placement {

Result<Buffer::Written> Buffer::Write(Layout& layout, uint64_t offset, Bytes data) {
  const uint64_t segment_bytes = hierarchy_.segment_bytes();
  const uint64_t index = offset / segment_bytes;
  const uint64_t begin = offset % segment_bytes;
  const Range range{begin, std::min(segment_bytes, begin + data.size())};
  if (!layout.file_policy.scratch && !allocator_.Admits(range.size())) return Error{ENOSPC};

  const auto held = layout.segments.find(index);
  const uint64_t old_bytes =
      held == layout.segments.end() ? 0 : held->second.live.valid.Within(range).bytes();
  // Each failure sets a tier aside or drops damaged bytes, so the next try goes another way.
  Result<> put = Put(layout, index, RangeSet(range), {data.data(), begin}, true);
  for (size_t tries = 0; !put && put.code() != ENOSPC && tries < hierarchy_.size(); ++tries) {
    put = Put(layout, index, RangeSet(range), {data.data(), begin}, true);
  }
  TRY(put);

  layout.lost.Remove(range.Shifted(index * segment_bytes));
  return Written{range.size(), range.size() - old_bytes};
}

void Buffer::Keep(Layout& layout, uint64_t index, RangeSet ranges, const char* image) {
  if (layout.file_policy.bypass) return;
  const auto held = layout.segments.find(index);
  const bool is_new = held == layout.segments.end();
  if (!is_new) {
    if (held->second.live.durable && !held->second.dirty.empty()) return;
    ranges.Remove(held->second.live.valid);
  }
  if (ranges.empty() || !Put(layout, index, ranges, {image}, false)) return;
  SegmentEdit segment(hierarchy_, layout, index);
  if (!hierarchy_.InMemory(segment->live)) LogIfFailed(pieces_.AddChecksums(segment->live));
  // A reader counts its own use of a segment that was there.
  if (is_new) segment.Touch(ranges.Span());
}

void Buffer::Adopt(Layout& layout, uint64_t index, Piece piece, const char* image) {
  const RangeSet fetched = piece.valid;
  const auto take_over = [&](const Segment& segment) -> Result<> {
    if (!segment.dirty.empty() || !piece.window().Contains(segment.live.valid.Span())) return Error{EAGAIN};
    RangeSet rest = segment.live.valid;
    rest.Remove(fetched);
    TRY(pieces_.DropChecksums(piece, rest));
    TRY(pieces_.Copy(segment.live, piece, rest));
    return pieces_.AddChecksums(piece);
  };
  if (const auto held = layout.segments.find(index);
      held != layout.segments.end() && !take_over(held->second)) {
    hierarchy_.Free(piece);
    Keep(layout, index, fetched, image);
    return;
  }
  hierarchy_[piece.tier].written_bytes += fetched.bytes();
  SegmentEdit(hierarchy_, layout, index).ReplaceLive(std::move(piece));
}

void Buffer::SetFilePolicy(Layout& layout, const metad::StoredPolicy& file_policy) {
  const metad::StoredPolicy old = std::exchange(layout.file_policy, file_policy);
  if (old == file_policy) return;
  layout.unsaved = true;
  for (const auto& [index, segment] : layout.segments) {
    SegmentEdit edit(hierarchy_, layout, index);
    edit.KeepVersion();
    if (old.pin != file_policy.pin || file_policy.bypass) edit->pinned = false;
  }
}

Result<> Buffer::Put(Layout& layout, uint64_t index, const RangeSet& ranges, Source source, bool dirty) {
  const auto held = layout.segments.find(index);
  const bool fits = held != layout.segments.end() && held->second.live.window().Contains(ranges.Span()) &&
                    held->second.live.writable() && !hierarchy_.DeviceOf(held->second.live).set_aside;
  Result<> put =
      fits ? PutInPlace(layout, index, ranges, source) : PutInNewPiece(layout, index, ranges, source, dirty);
  if (put.code() == kDamaged) mover_.Damaged(layout, index);
  TRY(put);

  SegmentEdit segment(hierarchy_, layout, index);
  hierarchy_[segment->live.tier].written_bytes += ranges.bytes();
  if (dirty) segment.MarkWritten(ranges);
  return {};
}

Result<> Buffer::PutInPlace(Layout& layout, uint64_t index, const RangeSet& ranges, Source source) {
  layout.AwaitCopy(index);
  Piece& live = layout.segments[index].live;
  if (TRY(pieces_.DropChecksums(live, ranges)) && live.recorded) {
    // Otherwise a crash would leave a checksum that makes good bytes look damaged.
    layout.unsaved_segments.insert(index);
    hierarchy_.Save(layout);
    TRY(store_.Commit());
  }
  return pieces_.Store(live, ranges, source);
}

Result<> Buffer::PutInNewPiece(Layout& layout, uint64_t index, const RangeSet& ranges, Source source,
                               bool dirty) {
  const auto held = layout.segments.find(index);
  const Piece old = held == layout.segments.end() ? Piece{} : held->second.live;
  RangeSet all = old.valid;
  all.Add(ranges);
  const Range span = SpanFor(layout, index, all.Span());
  std::optional<Piece> piece = allocator_.For({&layout, index}, span, dirty);
  if (!piece) return Error{ENOSPC};

  const auto fill = [&]() -> Result<> {
    all.Remove(ranges);
    TRY(pieces_.Copy(old, *piece, all));
    TRY(pieces_.DropChecksums(*piece, ranges));
    return pieces_.Store(*piece, ranges, source);
  };
  if (Result<> filled = fill(); !filled) {
    hierarchy_.Retire(layout, *piece);
    // ENOSPC from a device is a failure of that device, and not a call to wait.
    return filled.code() == ENOSPC ? Error{EIO, filled.error().Message()} : filled;
  }
  SegmentEdit(hierarchy_, layout, index).ReplaceLive(*std::move(piece));
  return {};
}

// A stream will fill the segment, so it gets a whole bucket at once and is spared the copies of growing.
Range Buffer::SpanFor(const Layout& layout, uint64_t index, Range range) const {
  const uint64_t segment_bytes = hierarchy_.segment_bytes();
  const auto previous = layout.segments.find(index - 1);
  const bool streaming = range.begin == 0 && previous != layout.segments.end() &&
                         previous->second.live.valid.bytes() == segment_bytes;
  if (!streaming) return range;
  const uint64_t known = layout.size - std::min(layout.size, index * segment_bytes);
  return {0, known >= range.end ? std::min(known, segment_bytes) : segment_bytes};
}

void Buffer::ShrinkTail(Layout& layout) {
  if (layout.segments.empty()) return;
  const auto& [index, last] = *layout.segments.rbegin();
  const auto needed = static_cast<uint32_t>(last.live.valid.Span().end - last.live.start);
  if (last.live.recorded || !last.live.writable() ||
      last.live.bucket.size / 2 < std::max<uint64_t>(needed, kPageBytes))
    return;
  SegmentEdit segment(hierarchy_, layout, index);
  segment->live.bucket = hierarchy_.DeviceOf(segment->live).pool->Shrink(segment->live.bucket, needed);
}

void Buffer::Remove(Layout& layout, const RangeSet& ranges) {
  const uint64_t segment_bytes = hierarchy_.segment_bytes();
  auto next = layout.segments.lower_bound(ranges.Span().begin / segment_bytes);
  while (next != layout.segments.end() && next->first * segment_bytes < ranges.Span().end) {
    const uint64_t index = (next++)->first;
    const RangeSet inside = ranges.Slice(index * segment_bytes, segment_bytes);
    if (inside.empty()) continue;
    SegmentEdit segment(hierarchy_, layout, index);
    segment->dirty.Remove(inside);
    pieces_.Trim(segment->live, inside);
    if (segment->saved) pieces_.Trim(*segment->saved, inside);
  }
  for (const Range range : ranges) Detach(layout, range);
  layout.lost.Remove(ranges);
  layout.unsaved = true;
  ++layout.reshapes;
  ++layout.base_version;
}

void Buffer::Resize(Layout& layout, uint64_t size) {
  if (size < layout.size) {
    Remove(layout, RangeSet(Range::From(size)));
    layout.holes.Remove(Range::From(size));
    layout.base_size = std::min(layout.base_size, size);
    layout.cut = true;
    if (layout.synced_size) layout.synced_size = std::min(*layout.synced_size, size);
    if (size == 0) {
      layout.synced_size.reset();
      layout.reader.reset();
    }
  }
  layout.size = size;
  layout.unsaved = true;
}

void Buffer::NoteUnwritten(Layout& layout, Range range) {
  Resize(layout, std::max(layout.size, range.end));
  layout.lost.Add(range);
  ++layout.reshapes;  // A landing that is under way must not go on to give it its name.
}

void Buffer::Punch(Layout& layout, const RangeSet& ranges) {
  const RangeSet inside = ranges.Within({0, layout.size});
  if (inside.empty()) return;
  Remove(layout, inside);
  layout.holes.Add(inside.Within({0, layout.base_size}));
  // A landing that did not finish may have left bytes beyond the base.
  layout.cut = layout.cut || inside.Span().end > layout.base_size;
}

void Buffer::DropClean(Layout& layout) {
  for (auto next = layout.segments.begin(); next != layout.segments.end();) {
    SegmentEdit segment(hierarchy_, layout, (next++)->first);
    RangeSet clean = segment->live.valid;
    clean.Remove(segment->dirty);
    pieces_.Trim(segment->live, clean);
  }
  DetachLanded(layout);
  layout.EndStandIn();
  ++layout.base_version;
}

void Buffer::DetachLanded(Layout& layout) {
  for (const metad::Extent& extent : layout.far.extents.All()) {
    if (!extent.dirty()) Detach(layout, extent.range);
  }
}

void Buffer::DropAll(Layout& layout) {
  Resize(layout, 0);
  layout.dropped = true;
}

void Buffer::Hand(Layout& from, Layout& to) {
  static_cast<metad::LayoutHeader&>(to) = from;
  to.unsaved = true;
  to.file_policy.pin.reset();
  while (!from.segments.empty()) {
    const uint64_t index = from.segments.begin()->first;
    SegmentEdit source(hierarchy_, from, index);
    SegmentEdit target(hierarchy_, to, index);
    std::swap(*source, *target);
    target->in_flight.Clear();
    target->pinned = false;
    target->version = ++to.edits;
  }
  for (const metad::Extent& extent : from.far.extents.Cut(Range::From(0))) to.far.extents.Put(extent);
  Resize(from, 0);
}

bool Buffer::AddChecksums(Layout& layout, size_t segments) {
  for (; segments > 0 && !layout.unchecksummed_segments.empty(); --segments) {
    const uint64_t index = *layout.unchecksummed_segments.begin();
    LogIfFailed(pieces_.AddChecksums(layout.segments[index].live));
    layout.unchecksummed_segments.erase(index);
    layout.unsaved_segments.insert(index);
  }
  return layout.unchecksummed_segments.empty();
}

void Buffer::ChecksumClean(Layout& layout) {
  for (auto& [index, segment] : layout.segments) {
    if (UnchecksummedBlocks(segment.live, hierarchy_.segment_bytes()) == 0) continue;
    LogIfFailed(pieces_.AddChecksums(segment.live));
    layout.unsaved_segments.insert(index);
  }
}

}  // namespace tierfs::placement
