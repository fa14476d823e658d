#include "placement/recovery/layout_recovery.h"

#include <fmt/core.h>

#include "placement/cache/segment_edit.h"

namespace tierfs::placement {
namespace {

RangeSet UnchecksummedBytes(const Piece& piece, uint32_t segment_bytes) {
  const uint64_t block_bytes = segment_bytes / metad::kBlocksPerSegment;
  RangeSet unchecksummed = piece.valid;
  for (unsigned block = 0; block < metad::kBlocksPerSegment; ++block) {
    if (((piece.checksummed >> block) & 1U) != 0)
      unchecksummed.Remove({block * block_bytes, (block + 1) * block_bytes});
  }
  return unchecksummed;
}

}  // namespace

Result<LayoutRecovery::Found> LayoutRecovery::Run() {
  TRY(layouts_.ForEach([this](Layout& layout) { return Restore(layout); }));
  return std::move(found_);
}

Result<> LayoutRecovery::RunWithoutNames(const std::function<bool(const Layout&)>& is_wanted) {
  return layouts_.ForEach([&](Layout& layout) -> Result<> {
    RestoreSegments(layout);
    if (!is_wanted(layout)) buffer_.DropAll(layout);
    hierarchy_.Save(layout);
    return {};
  });
}

bool LayoutRecovery::Intact(const Layout& layout, const Segment& segment) {
  if (!ClaimPiece(hierarchy_, segment.live, segment.dirty, rebooted_)) return false;
  // Only now can an fsynced file go back to what was synced. Other damage can wait until it is read.
  if (!rebooted_ || !layout.synced_size || segment.synced || segment.dirty.empty()) return true;
  if (Pieces(hierarchy_).Load(segment.live, segment.live.valid.Span(), hierarchy_.scratch().Take()->data()))
    return true;
  hierarchy_.Free(segment.live);
  return false;
}

// Returns the bytes that go back to what the last fsync left.
RangeSet LayoutRecovery::Restore(Layout& layout, uint64_t index) {
  Segment stored = std::move(layout.segments.extract(index).mapped());
  if (reranks_) hierarchy_.Rank(layout, stored, stored.heat.last, true);
  const auto standing = std::pair(stored.pinned, stored.scratch);
  const bool had_copy = stored.saved.has_value();
  if (had_copy && !ClaimPiece(hierarchy_, *stored.saved, stored.saved->valid, rebooted_))
    stored.saved.reset();
  const bool intact = Intact(layout, stored);
  const bool was_unsaved = layout.unsaved_segments.contains(index);

  RangeSet undone;
  {
    SegmentEdit segment(hierarchy_, layout, index);
    if (intact) {
      // Clean bytes without a checksum may have been overwritten after the record was made.
      RangeSet doubtful = UnchecksummedBytes(stored.live, hierarchy_.segment_bytes());
      doubtful.Remove(stored.dirty);
      *segment = std::move(stored);
      segment->live.valid.Remove(doubtful);
      if (!doubtful.empty() || had_copy != segment->saved.has_value()) {
        segment->synced = segment->synced && had_copy == segment->saved.has_value();
        return {};
      }
    } else {
      const bool falls_back = stored.saved || (!stored.synced && !had_copy && layout.synced_size);
      for (const Range range : stored.synced&& falls_back ? RangeSet() : stored.dirty) {
        (falls_back ? undone : layout.lost).Add(range.Shifted(index * hierarchy_.segment_bytes()));
      }
      if (stored.saved) {
        *segment = {.live = *stored.saved,
                    .dirty = stored.saved->valid,
                    .synced = true,
                    .rank = stored.rank,
                    .heat = stored.heat,
                    .cools_at = stored.cools_at};
      }
      return undone;
    }
  }
  const auto kept = layout.segments.find(index);
  if (!was_unsaved && !reranks_ && standing == std::pair(kept->second.pinned, kept->second.scratch)) {
    layout.unsaved_segments.erase(index);
  }
  return {};
}

// Likewise.
Result<RangeSet> LayoutRecovery::RestoreExtents(Layout& layout) const {
  RangeSet undone;
  if (layout.far.extents.dirty_bytes() == 0) return undone;
  const metad::Extents missing = TRY(hierarchy_.far->Missing(layout.far.extents.Dirty()));
  for (const metad::Extent& extent : missing) {
    if (layout.synced_size && extent.state != metad::Extent::State::kDurable) {
      Buffer::Detach(layout, extent.range);
      undone.Add(extent.range);
    } else {
      Buffer::Lose(layout, extent);
    }
  }
  return undone;
}

// Likewise.
RangeSet LayoutRecovery::RestoreSegments(Layout& layout) {
  std::vector<uint64_t> indexes;
  indexes.reserve(layout.segments.size());
  for (const auto& [index, segment] : layout.segments) indexes.push_back(index);
  RangeSet undone;
  for (const uint64_t index : indexes) undone.Add(Restore(layout, index));
  return undone;
}

Result<> LayoutRecovery::Restore(Layout& layout) {
  RangeSet undone = TRY(RestoreExtents(layout));
  undone.Add(RestoreSegments(layout));
  if (!undone.empty()) {
    // What came after the first lost byte cannot stand without it.
    const RangeSet beyond =
        undone.Within(Range::From(std::max(layout.synced_size.value_or(0), layout.base_size)));
    if (!beyond.empty()) buffer_.Resize(layout, std::min(layout.size, beyond.Span().begin));
    layout.cut = true;
  }
  found_.with_layout.push_back(layout.id);

  Txn txn(names_);
  Inode* inode = txn.Find(layout.id);
  if (inode == nullptr) {
    buffer_.DropAll(layout);
  } else {
    if (inode->attrs.size != layout.size) txn.Edit(*inode).attrs.size = layout.size;
    if (layout.dirty() && (inode->changes & metad::kData) == 0) txn.Edit(*inode).changes |= metad::kData;
    if (!undone.empty() && !inode->removed()) {
      txn.AddNotice({txn.PathOf(*inode),
                     fmt::format("what was written after its last fsync was lost with {}",
                                 hierarchy_.far == nullptr ? "the memory tier" : "a node's tiers")});
    }
    if (!layout.lost.empty()) found_.lost.push_back(layout.id);
    policies_.Apply(policies_.For(txn, *inode), layout);
  }
  hierarchy_.Save(layout, txn);
  return {};
}

bool ClaimPiece(Hierarchy& hierarchy, const Piece& piece, const RangeSet& dirty, bool rebooted) {
  if (piece.tier >= hierarchy.size() || piece.device >= hierarchy[piece.tier].devices.size() ||
      piece.window().end > hierarchy.segment_bytes()) {
    return false;
  }
  if (!Pieces(hierarchy).Survived(piece)) return false;
  // The page cache outlives a daemon, but after a reboot only a checksum can vouch for bytes.
  const RangeSet unchecksummed = UnchecksummedBytes(piece, hierarchy.segment_bytes());
  if (rebooted && std::ranges::any_of(dirty, [&](Range range) { return unchecksummed.Overlaps(range); }))
    return false;
  return hierarchy.Claim(piece);
}

}  // namespace tierfs::placement
