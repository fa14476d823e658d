#include "fs/lending/lent_buckets.h"

#include "placement/cache/segment_edit.h"

namespace tierfs::fs {

using metad::Range;

LentBuckets::LentBuckets(placement::Hierarchy& hierarchy, placement::Allocator& allocator,
                         placement::Buffer& buffer, metad::Layout& layout, Range wanted)
    : hierarchy_(hierarchy), allocator_(allocator), buffer_(buffer), range_{wanted.begin, wanted.begin} {
  const uint64_t segment_bytes = hierarchy.segment_bytes();
  while (range_.end < wanted.end) {
    const uint64_t index = range_.end / segment_bytes;
    const uint64_t bytes = std::min(wanted.end, (index + 1) * segment_bytes) - range_.end;
    if (!allocator.Promise(bytes)) break;
    const std::optional<metad::Piece> piece = allocator.For({&layout, index}, {0, segment_bytes}, true);
    if (!piece || piece->tier != 0 || piece->device != 0) {
      if (piece) hierarchy.Free(*piece);
      allocator.TakeBack(bytes);
      break;
    }
    buckets_.push_back({*piece, hierarchy.Lend(*piece)});
    range_.end += bytes;
  }
}

LentBuckets::~LentBuckets() {
  if (absorbed_) return;
  allocator_.TakeBack(range_.size());
  for (const Bucket& bucket : buckets_) hierarchy_.Free(bucket.piece);
}

void LentBuckets::NoteReturned() {
  for (Bucket& bucket : buckets_) bucket.loan.reset();
}

uint64_t LentBuckets::Absorb(metad::Layout& layout, uint64_t bytes, const std::function<void()>& await_copy) {
  const uint64_t segment_bytes = hierarchy_.segment_bytes();
  const metad::RangeSet written({range_.begin, range_.begin + bytes});
  const metad::RangeSet promised(range_);
  uint64_t index = range_.begin / segment_bytes;
  uint64_t new_bytes = 0;
  absorbed_ = true;
  for (const Bucket& bucket : buckets_) {
    allocator_.TakeBack(promised.Slice(index * segment_bytes, segment_bytes).bytes());
    const Range range = written.Slice(index * segment_bytes, segment_bytes).Span();
    const auto held = layout.segments.find(index);
    new_bytes +=
        range.size() - (held == layout.segments.end() ? 0 : held->second.live.valid.Within(range).bytes());
    AbsorbOne(layout, index++, range, bucket, await_copy);
  }
  return new_bytes;
}

void LentBuckets::AbsorbOne(metad::Layout& layout, uint64_t index, Range range, const Bucket& bucket,
                            const std::function<void()>& await_copy) {
  placement::Pieces pieces(hierarchy_);
  const uint64_t base = index * hierarchy_.segment_bytes();
  const auto others_bytes = [&] {
    const auto held = layout.segments.find(index);
    metad::RangeSet rest = held == layout.segments.end() ? metad::RangeSet() : held->second.live.valid;
    rest.Remove(range);
    return rest;
  };
  // A few bytes are not worth a whole bucket, and the segment's own bucket spares copying the rest of it.
  const bool copies = range.size() <= hierarchy_.segment_bytes() / 2 || !others_bytes().empty();
  if (range.empty() || (copies && buffer_.Write(layout, base + range.begin,
                                                {pieces.View(bucket.piece, range.begin), range.size()}))) {
    hierarchy_.Free(bucket.piece);
    return;
  }

  metad::Piece piece = bucket.piece;
  piece.lent = bucket.loan != nullptr;
  if (const metad::RangeSet rest = others_bytes(); !rest.empty()) {
    await_copy();
    if (!pieces.Copy(layout.segments.at(index).live, piece, rest))
      placement::Mover(hierarchy_).Damaged(layout, index);
  }
  piece.valid.Add(range);
  hierarchy_[piece.tier].written_bytes += range.size();
  placement::SegmentEdit segment(hierarchy_, layout, index);
  segment.ReplaceLive(std::move(piece));
  segment.MarkWritten(metad::RangeSet(range));
  layout.lost.Remove(range.Shifted(base));
}

}  // namespace tierfs::fs
