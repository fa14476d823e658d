#include <bit>

#include "placement/cache/hierarchy.h"

namespace tierfs::placement {

// Eighths of a power of two, so that it takes at most three buckets and wastes at most a fifth.
uint32_t Hierarchy::SpaceToPack(uint64_t bytes) {
  return RoundUp(bytes, std::max(std::bit_ceil(bytes) / 8, kPageBytes));
}

std::optional<Piece> Hierarchy::AllocatePacked(size_t tier, metad::Pack pack) {
  const uint32_t space = SpaceToPack(pack.stored_bytes());
  std::optional<Piece> piece = Allocate(tier, {0, std::bit_floor(space)});
  if (!piece) return std::nullopt;
  tiers::Pool& pool = *DeviceOf(*piece).pool;
  for (uint32_t left = space - piece->bucket.size; left > 0; left -= pack.more.back().size) {
    const Result<tiers::Bucket> bucket = pool.Allocate(std::bit_floor(left));
    if (!bucket) {
      for (const tiers::Bucket taken : pack.more) pool.Free(taken);
      Free(*piece);
      return std::nullopt;
    }
    pack.more.push_back(*bucket);
  }
  piece->valid = RangeSet(pack.range);
  piece->pack = std::make_shared<const metad::Pack>(std::move(pack));
  tiers_[tier].packs.Hold(*piece);
  return piece;
}

bool Hierarchy::Claim(const Piece& piece) {
  Packs& packs = tiers_[piece.tier].packs;
  if (piece.pack && !packs.Hold(piece)) return true;
  tiers::Pool& pool = *DeviceOf(piece).pool;
  const metad::Spots spots = piece.spots();
  const auto* refused =
      std::ranges::find_if(spots, [&](const metad::Spot& spot) { return !pool.Claim(spot.bucket); });
  if (refused == spots.end()) {
    if (piece.pack) packs.Publish(piece);
    return true;
  }
  for (const auto* claimed = spots.begin(); claimed != refused; ++claimed) pool.Free(claimed->bucket);
  if (piece.pack) packs.Release(piece);
  return false;
}

void Hierarchy::Free(const Piece& piece) {
  if (piece.pack && !tiers_[piece.tier].packs.Release(piece)) return;
  for (const metad::Spot& spot : piece.spots()) Free(spot);
}

}  // namespace tierfs::placement
