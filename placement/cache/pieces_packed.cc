#include <cstring>

#include "placement/cache/pieces.h"

namespace tierfs::placement {
namespace {

// Where `stored`, a range of a compressed piece's own bytes, is in its pool. `data` has all those bytes.
absl::InlinedVector<tiers::Extent, 3> StoredExtents(const Piece& piece, Range stored, char* data) {
  absl::InlinedVector<tiers::Extent, 3> extents;
  uint64_t begin = 0;
  for (const metad::Spot& spot : piece.spots()) {
    const Range part = stored.Within({begin, begin + spot.bucket.size});
    if (!part.empty())
      extents.push_back({spot.bucket.offset + part.begin - begin, data + part.begin, part.size()});
    begin += spot.bucket.size;
  }
  return extents;
}

}  // namespace

Result<> Pieces::StorePacked(const Piece& piece, char* stored) {
  Result<> written = hierarchy_.DeviceOf(piece).pool->WriteAll(
      StoredExtents(piece, {0, piece.pack->stored_bytes()}, stored));
  if (!written) hierarchy_.SetAside(piece, written.error());
  return written;
}

Result<> Pieces::ReadCompressed(const Piece& piece, const RangeSet& ranges, char* image) {
  if (ranges.empty()) return {};
  const metad::Pack& pack = *piece.pack;
  const unsigned first = ranges.Span().begin / block_bytes_;
  const unsigned last = (ranges.Span().end - 1) / block_bytes_;
  const ScratchPool::Lease stored = hierarchy_.scratch().Take();
  TRY(hierarchy_.DeviceOf(piece).pool->ReadAll(
      StoredExtents(piece, {pack.stored_bytes(first), pack.stored_bytes(last + 1)}, stored->data())));

  // Bytes that were cut off since the packing must not reach the image.
  const bool trimmed = piece.valid != RangeSet(pack.range);
  const ScratchPool::Lease detour = trimmed ? hierarchy_.scratch().Take() : nullptr;
  char* plain = trimmed ? detour->data() : image;
  for (unsigned block = first; block <= last; ++block) {
    const Range part = Block(block).Within(pack.range);
    if (!tiers::Expand(pack.codec, {stored->data() + pack.stored_bytes(block), pack.sizes.at(block)},
                       {plain + part.begin, part.size()})) {
      return Error{ENODATA};
    }
  }
  for (const Range range : trimmed ? ranges : RangeSet())
    std::memcpy(image + range.begin, plain + range.begin, range.size());
  return {};
}

bool Pieces::Survived(const Piece& piece) {
  const tiers::Pool& pool = *hierarchy_.DeviceOf(piece).pool;
  if (!piece.compressed()) {
    return std::ranges::all_of(
        piece.valid, [&](Range range) { return pool.Survived(piece.PoolOffset(range.begin), range.size()); });
  }
  uint64_t left = piece.pack->stored_bytes();
  for (const metad::Spot& spot : piece.spots()) {
    const uint64_t size = std::min<uint64_t>(left, spot.bucket.size);
    if (!pool.Survived(spot.bucket.offset, size)) return false;
    left -= size;
  }
  return true;
}

}  // namespace tierfs::placement
