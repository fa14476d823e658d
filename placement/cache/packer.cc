#include "placement/cache/packer.h"

#include <cstring>

#include "placement/cache/segment_edit.h"
#include "placement/policies/pacing.h"
#include "tiers/pool/checksum.h"

namespace tierfs::placement {
namespace {

// More than one, so that a backlog shrinks.
constexpr int kPacksAWrite = 2;

bool IsFilling(const Tier& tier) {
  return static_cast<double>(tier.dirty_bucket_bytes) >=
         kFillingShare * static_cast<double>(tier.limit_bytes);
}

bool IsTight(const Tier& tier) { return IsFilling(tier) || tier.used_bytes() >= tier.limit_bytes / 4 * 3; }

}  // namespace

Instant Packer::PackSome() {
  const MutexLock lock(background_);
  Instant next = Instant::max();
  for (size_t tier = 0; tier < hierarchy_.size(); ++tier) {
    const std::optional<Instant> oldest = hierarchy_[tier].loose.Oldest();
    if (!oldest) continue;
    const bool urgent = IsTight(hierarchy_[tier]);
    if ((urgent || !activity_.busy()) && PackNext(tier, urgent)) {
      next = {};
    } else {
      // A job that is at work may fill the tier at any time.
      const Instant soon = Clock::Now() + Activity::kWindow;
      next = std::min(next, activity_.busy() ? soon : std::max(soon, *oldest + SettleTime()));
    }
  }
  return next;
}

void Packer::KeepUp() {
  for (size_t tier = 0; tier < hierarchy_.size(); ++tier) {
    for (int count = 0; count < kPacksAWrite && hierarchy_[tier].packing.any() && IsFilling(hierarchy_[tier]);
         ++count) {
      if (!PackNext(tier, true)) break;
    }
  }
}

bool Packer::PackNext(size_t tier, bool urgent) {
  const auto key = hierarchy_[tier].loose.Take(Clock::Now() - SettleTime(), urgent);
  if (!key) return false;
  AboutToBlock();
  if (const Result<LayoutPtr> layout = layouts_.Find(key->first); layout && *layout)
    Pack(tier, **layout, key->second);
  return true;
}

std::optional<Packer::Snapshot> Packer::Read(size_t tier, Layout& layout, uint64_t index) {
  LayoutLock lock(layout.mutex);
  const auto held = layout.segments.find(index);
  if (held == layout.segments.end()) return std::nullopt;
  const Segment& segment = held->second;
  const Piece& live = segment.live;
  // What an fsync vouched for would keep its bucket. It comes up again when it has landed.
  if (live.tier != tier || live.pack || live.valid.count() != 1 || (live.durable && !segment.dirty.empty()))
    return std::nullopt;
  if (segment.forecast.unread_bytes > 0 && segment.forecast.until > WallMoment()) {
    hierarchy_[tier].loose.Put({layout.id, index}, false);
    return std::nullopt;
  }
  Snapshot snapshot{live, segment.version, hierarchy_.scratch().Take()};
  // Memory is quick to read, and must not be read while it is written.
  if (!hierarchy_.DeviceOf(live).pool->instant()) lock.unlock();
  // Damage is left for a reader or a landing, which know what to do about it.
  if (!pieces_.Load(snapshot.piece, snapshot.range(), snapshot.image->data())) return std::nullopt;
  return snapshot;
}

void Packer::Pack(size_t tier, Layout& layout, uint64_t index) {
  const std::optional<Snapshot> snapshot = Read(tier, layout, index);
  if (!snapshot) return;
  Packs& packs = hierarchy_[tier].packs;
  const Packing packing = hierarchy_[tier].packing;
  const Range range = snapshot->range();
  // The digest is recorded even without deduplication, since a later mount may have it.
  const metad::Pack pack{.range = range, .digest = tiers::Checksum(snapshot->bytes(range), range.begin)};
  std::unique_lock turn(turns_.at(pack.digest % turns_.size()), std::defer_lock);
  if (packing.dedup) turn.lock();
  std::optional<Piece> packed = packing.dedup ? FindShared(*snapshot, pack.digest) : std::nullopt;
  if (!packed && packing.codec != tiers::Codec::kNone) packed = Compress(*snapshot, pack);
  if (!packed && !packing.dedup) return;

  const LayoutLock lock(layout.mutex);
  if (!layout.Unchanged(index, snapshot->version)) {
    if (packed) hierarchy_.Free(*packed);
    return;
  }
  {
    SegmentEdit segment(hierarchy_, layout, index);
    if (packed) {
      segment.ReplaceLive(*std::move(packed));
    } else {
      // It stays where it is, as a piece that others can share.
      segment->live.pack = std::make_shared<const metad::Pack>(pack);
      packs.Hold(segment->live);
    }
    pieces_.ChecksumInHand(segment->live, RangeSet(range), {snapshot->image->data()});
  }
  hierarchy_.Save(layout);
  if (packing.dedup) packs.Publish(layout.segments.at(index).live);
}

std::optional<Piece> Packer::FindShared(const Snapshot& snapshot, uint64_t digest) {
  std::optional<Piece> shared = hierarchy_[snapshot.piece.tier].packs.HoldShared(digest);
  if (!shared) return std::nullopt;
  const Range range = snapshot.range();
  const ScratchPool::Lease theirs = hierarchy_.scratch().Take();
  if (shared->pack->range == range && !hierarchy_.DeviceOf(*shared).set_aside &&
      pieces_.Load(*shared, range, theirs->data()) &&
      std::memcmp(theirs->data() + range.begin, snapshot.bytes(range).data(), range.size()) == 0) {
    return shared;
  }
  hierarchy_.Free(*shared);
  return std::nullopt;
}

std::optional<Piece> Packer::Compress(const Snapshot& snapshot, metad::Pack pack) {
  if (snapshot.piece.bucket.size == kPageBytes) return std::nullopt;
  const size_t tier = snapshot.piece.tier;
  const ScratchPool::Lease stored = hierarchy_.scratch().Take();
  pack.codec = hierarchy_[tier].packing.codec;
  for (unsigned block = 0; block < metad::kBlocksPerSegment; ++block) {
    const Range part = pieces_.Block(block).Within(pack.range);
    if (part.empty()) continue;
    pack.sizes.at(block) = tiers::CompressOrCopy(pack.codec, snapshot.bytes(part),
                                                 {stored->data() + pack.stored_bytes(), part.size()});
  }
  if (pack.stored_bytes() == pack.range.size() ||
      Hierarchy::SpaceToPack(pack.stored_bytes()) >= snapshot.piece.bucket.size)
    return std::nullopt;
  std::optional<Piece> piece = allocator_.ForPacked(tier, pack);
  if (!piece || pieces_.StorePacked(*piece, stored->data())) return piece;
  hierarchy_.Free(*piece);
  return std::nullopt;
}

}  // namespace tierfs::placement
