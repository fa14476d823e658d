#include "cluster/data/holder.h"

#include <cstring>
#include <numeric>

#include "base/env/random.h"
#include "fs/self_copy/backing_site.h"
#include "placement/cache/segment_edit.h"

namespace tierfs::cluster {
namespace {

// No file has such an id.
constexpr uint64_t kFirstPart = uint64_t{1} << 63U;

// `range` as a segment's index, and a range within that.
std::pair<uint64_t, Range> InSegment(Range range, uint64_t segment_bytes) {
  const uint64_t base = RoundDown(range.begin, segment_bytes);
  return {base / segment_bytes, {range.begin - base, range.end - base}};
}

bool Covers(const metad::Piece& piece, Range inside) {
  return piece.valid.Within(inside).bytes() == inside.size();
}

// Makes the client of a shared file system ask its server what `name` is now.
void RefreshName(const tiers::BackingDir& dir, const std::string& name) {
  // NFS believes its names until it sees that their directory has changed.
  std::ignore = dir.FreshStat(".");
  // FUSE believes them for a time, except one that is to be made. No directory can be linked, so none is.
  std::ignore = dir.Link(".", dir, name);
  std::ignore = dir.FreshStat(name);
}

}  // namespace

// Kept names may still speak of the parts of a node that has since begun afresh.
Holder::Holder(metad::Layouts& layouts, placement::Hierarchy& hierarchy, placement::BackingTree& tree,
               placement::Reader& reader)
    : layouts_(layouts),
      hierarchy_(hierarchy),
      tree_(tree),
      reader_(reader),
      last_part_(kFirstPart + (RandomNumber() / 4)) {}

metad::StoredPolicy Holder::Adapt(metad::StoredPolicy file_policy, uint64_t layout) const {
  // The nodes of a job may have different tiers.
  file_policy.tier = std::min<size_t>(file_policy.tier, hierarchy_.size() - 1);
  if (file_policy.pin && *file_policy.pin >= hierarchy_.size()) file_policy.pin.reset();
  file_policy.bypass = file_policy.bypass && layout < kFirstPart;
  return file_policy;
}

LayoutPtr Holder::AddPart(const metad::StoredPolicy& file_policy) {
  LayoutPtr part = layouts_.Add(++last_part_);
  part->file_policy = Adapt(file_policy, part->id);
  return part;
}

Result<LayoutPtr> Holder::Find(uint64_t id) {
  LayoutPtr layout = TRY(layouts_.Find(id));
  if (!layout) return Error{ENODATA};
  return layout;
}

bool Holder::Holds(const Layout& layout, Range range) const {
  const auto [index, inside] = InSegment(range, segment_bytes());
  const auto held = layout.segments.find(index);
  return held != layout.segments.end() && Covers(held->second.live, inside);
}

bool Holder::HoldsAllOf(const Layout& copy) const {
  bool all = copy.segments.size() * segment_bytes() >= copy.base_size;
  if (all)
    ForEachSegmentOf({0, copy.base_size}, segment_bytes(),
                     [&](Range range) { all = all && Holds(copy, range); });
  return all;
}

Result<Payload> Holder::Lend(Layout& layout, Range range, bool* plain) {
  const auto [index, inside] = InSegment(range, segment_bytes());
  std::optional<Payload> lent;
  // The reader calls this with the lock. It would give zeros for what a part does not hold.
  const auto take = [&](std::span<const iovec> pieces) {
    const auto held = layout.segments.find(index);
    const bool whole = Holds(layout, range);
    if (!whole && range.end > layout.base_size) return;
    if (whole &&
        pieces.front().iov_base == placement::Pieces(hierarchy_).View(held->second.live, inside.begin)) {
      lent = {{static_cast<const char*>(pieces.front().iov_base), inside.size()},
              hierarchy_.Lend(held->second.live)};
      return;
    }
    const std::shared_ptr<tiers::AlignedBuffer> copy = hierarchy_.scratch().Take();
    lent = {{copy->data(), inside.size()}, copy};
    char* to = copy->data();
    for (const iovec& piece : pieces) to = static_cast<char*>(mempcpy(to, piece.iov_base, piece.iov_len));
  };
  const bool was_plain = TRY(reader_.Read(layout, range, take));
  if (plain != nullptr) *plain = was_plain;
  if (!lent) return Error{ENODATA};
  return *std::move(lent);
}

Result<uint64_t> Holder::Load(Layout& layout, const metad::RangeSet& ranges, char* image) {
  const uint64_t index = ranges.Span().begin / segment_bytes();
  const metad::RangeSet inside = ranges.Slice(index * segment_bytes(), segment_bytes());
  const LayoutLock lock(layout.mutex);
  const auto held = layout.segments.find(index);
  if (held == layout.segments.end()) return Error{ENODATA};
  const metad::Segment& segment = held->second;
  // A part does not change, so the copy that an fsync made is as good.
  for (const metad::Piece* piece : {&segment.live, segment.saved ? &*segment.saved : nullptr}) {
    if (piece == nullptr || !std::ranges::all_of(inside, [&](Range range) { return Covers(*piece, range); }))
      continue;
    const Result<> loaded = placement::Pieces(hierarchy_).Load(*piece, inside.Span(), image);
    const auto add_dirty = [&](uint64_t sum, Range range) {
      return sum + segment.dirty.Within(range).bytes();
    };
    if (loaded) return std::accumulate(inside.begin(), inside.end(), uint64_t{0}, add_dirty);
    if (loaded.code() != placement::kDamaged) return loaded.error();
  }
  return Error{ENODATA};
}

Referral Holder::Refer(Layout& layout, Range range) {
  const auto [index, inside] = InSegment(range, segment_bytes());
  const LayoutLock lock(layout.mutex);
  if (!Holds(layout, range)) return {};
  const metad::Piece& piece = layout.segments.at(index).live;
  const placement::Device& device = hierarchy_.DeviceOf(piece);
  if (!device.reservation || device.pool->emulated() != nullptr || piece.compressed()) return {};
  if (placement::UnchecksummedBlocks(piece, segment_bytes()) != 0) {
    placement::SegmentEdit segment(hierarchy_, layout, index);
    segment.KeepVersion();
    if (!placement::Pieces(hierarchy_).AddChecksums(segment->live)) return {};
  }
  hierarchy_[piece.tier].read_bytes += inside.size();
  hierarchy_.traffic.hit_bytes += inside.size();
  return {device.file, metad::Encode(piece)};
}

Result<tiers::BackingFile> Holder::Walk(const Base& base, int flags, bool afresh) const {
  const fs::BackingSite site = TRY(
      fs::BackingSite::Find(tree_.root(), base.backing_path, afresh ? RefreshName : fs::BackingSite::Step()));
  tiers::BackingFile file = TRY(tree_.OpenFile(*site.dir, site.name, flags));
  if (TRY(file.Stat()).st_ino != base.ino) return Error{ESTALE};
  return file;
}

Result<tiers::BackingFile> Holder::OpenBase(const Base& base, int flags) const {
  Result<tiers::BackingFile> file = Walk(base, flags, /*afresh=*/false);
  // Rank 0 changes the names, and this node's client may not have heard.
  if (!file) file = Walk(base, flags, /*afresh=*/true);
  if (file.code() == ESTALE || file.code() == ENOENT || file.code() == ENOTDIR)
    return Explained(ESTALE,
                     "a node does not find it where rank 0 does; all must share the backing directory");
  return file;
}

}  // namespace tierfs::cluster
