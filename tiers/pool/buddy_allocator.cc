#include "tiers/pool/buddy_allocator.h"

#include <bit>

namespace tierfs::tiers {
namespace {

size_t OrderOf(uint32_t size) { return static_cast<size_t>(std::countr_zero(size / kPageBytes)); }

}  // namespace

BuddyAllocator::BuddyAllocator(uint32_t chunk_bytes)
    : chunk_bytes_(chunk_bytes), free_offsets_(OrderOf(chunk_bytes)) {}

absl::btree_set<uint64_t>& BuddyAllocator::FreeOffsets(uint32_t size) { return free_offsets_[OrderOf(size)]; }

std::optional<Bucket> BuddyAllocator::Take(uint32_t size) {
  for (uint32_t part_size = size; part_size < chunk_bytes_; part_size *= 2) {
    auto& offsets = FreeOffsets(part_size);
    if (offsets.empty()) continue;
    // The lowest first, so that the chunks further up get the chance to empty.
    const uint64_t offset = *offsets.begin();
    offsets.erase(offsets.begin());
    FreeAround({offset, part_size}, {offset, size});
    return Bucket{offset, size};
  }
  return std::nullopt;
}

bool BuddyAllocator::TakeAt(Bucket bucket) {
  for (uint32_t size = bucket.size; size < chunk_bytes_; size *= 2) {
    const uint64_t offset = RoundDown(bucket.offset, size);
    if (FreeOffsets(size).erase(offset) == 0) continue;
    FreeAround({offset, size}, bucket);
    return true;
  }
  return false;
}

void BuddyAllocator::FreeAround(Bucket outer, Bucket kept) {
  for (uint32_t size = kept.size; size < outer.size; size *= 2) {
    FreeOffsets(size).insert(RoundDown(kept.offset, size) ^ size);
  }
}

bool BuddyAllocator::Free(Bucket bucket) {
  uint64_t offset = bucket.offset;
  for (uint32_t size = bucket.size; size < chunk_bytes_; size *= 2) {
    auto& offsets = FreeOffsets(size);
    if (offsets.erase(offset ^ size) == 0) {
      offsets.insert(offset);
      return false;
    }
    offset &= ~uint64_t{size};
  }
  return true;
}

}  // namespace tierfs::tiers
