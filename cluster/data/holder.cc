#include "cluster/data/holder.h"

#include <cstring>

#include "base/log.h"
#include "fs/admin/state_folder.h"
#include "fs/self_copy/backing_site.h"
#include "placement/cache/segment_edit.h"
#include "placement/reading/reader.h"
#include "placement/recovery/recovery.h"

namespace tierfs::cluster {
namespace {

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

Result<std::unique_ptr<Holder>> Holder::Open(const fs::VolumeOptions& options) {
  tiers::Testbed testbed(options.hardware.catalog, options.hardware.slowdown);
  placement::Engine::Backing backing = TRY(fs::OpenBacking(options, testbed));
  const tiers::IoEngine io_engine = backing.io_engine;
  std::unique_ptr<Holder> holder(new Holder());
  holder->state_ = options.state;
  metad::Superblock super = TRY(fs::NewSuperblock(options));
  holder->store_ =
      TRY(metad::Store::Open(fs::RecordsFolder(options.state), metad::Store::Access::kReadWrite));
  const std::optional<metad::Superblock> stored = TRY(fs::ReadSuperblock(*holder->store_));
  holder->inherited_ = stored.has_value();
  if (stored) super = *stored;
  // The boot id stays that of the run which wrote the pools, since no later one does.
  ++super.run;
  TRY(fs::WriteSuperblock(*holder->store_, super));

  holder->names_ = TRY(metad::Namespace::Open(*holder->store_, 1));
  holder->engine_ =
      std::make_unique<placement::Engine>(options.placement, placement::Rules(), *holder->names_, super,
                                          std::move(backing), std::max<size_t>(options.cached_inodes / 4, 1));
  if (const Result<> opened =
          fs::OpenPools(holder->engine_->hierarchy, super, options.tiers, testbed, io_engine, false);
      !opened) {
    if (!stored) LogIfFailed(holder->Destroy());
    return opened.error();
  }
  if (stored) TRY(holder->TakeStock(super.boot_id != fs::BootId(options.boot_id)));
  if (!stored) holder->engine_->organizer.Start();
  return holder;
}

Holder::~Holder() {
  if (engine_) engine_->organizer.Stop();
}

Result<> Holder::Destroy() {
  engine_->organizer.Stop();
  TRY(engine_->hierarchy.Destroy());
  engine_.reset();
  store_.reset();
  return metad::Store::Destroy(fs::RecordsFolder(state_));
}

Result<> Holder::TakeStock(bool rebooted) {
  return engine_->layouts.ForEach([&](const Layout& layout) -> Result<> {
    const auto survived = [&](const metad::Piece& piece) {
      return placement::ClaimPiece(engine_->hierarchy, piece, piece.valid, rebooted);
    };
    for (const auto& [index, segment] : layout.segments) {
      if (survived(segment.live)) continue;
      casualties_[{layout.id, index}] =
          segment.saved && survived(*segment.saved) ? Fate::kOnlySavedCopy : Fate::kGone;
    }
    return {};
  });
}

LayoutPtr Holder::AddLayout(metad::StoredPolicy file_policy, uint64_t base_size) {
  // The nodes of a job may have different tiers.
  file_policy.tier = std::min<size_t>(file_policy.tier, engine_->hierarchy.size() - 1);
  if (file_policy.pin && *file_policy.pin >= engine_->hierarchy.size()) file_policy.pin.reset();
  LayoutPtr layout = engine_->layouts.Add(++last_id_);
  layout->file_policy = file_policy;
  layout->size = layout->base_size = base_size;
  return layout;
}

Result<LayoutPtr> Holder::Find(uint64_t id) {
  LayoutPtr layout = TRY(engine_->layouts.Find(id));
  if (!layout) return Error{ENODATA};
  return layout;
}

bool Holder::Holds(const Layout& layout, Range range) const {
  const auto [index, inside] = InSegment(range, segment_bytes());
  const auto held = layout.segments.find(index);
  return held != layout.segments.end() && Covers(held->second.live, inside);
}

Result<Payload> Holder::Lend(Layout& layout, Range range, bool* plain) {
  const auto [index, inside] = InSegment(range, segment_bytes());
  placement::Hierarchy& hierarchy = engine_->hierarchy;
  std::optional<Payload> lent;
  // The reader calls this with the lock. It would give zeros for what a part does not hold.
  const auto take = [&](std::span<const iovec> pieces) {
    const auto held = layout.segments.find(index);
    const bool whole = Holds(layout, range);
    if (!whole && range.end > layout.base_size) return;
    if (whole &&
        pieces.front().iov_base == placement::Pieces(hierarchy).View(held->second.live, inside.begin)) {
      lent = {{static_cast<const char*>(pieces.front().iov_base), inside.size()},
              hierarchy.Lend(held->second.live)};
      return;
    }
    const std::shared_ptr<tiers::AlignedBuffer> copy = hierarchy.scratch().Take();
    lent = {{copy->data(), inside.size()}, copy};
    char* to = copy->data();
    for (const iovec& piece : pieces) to = static_cast<char*>(mempcpy(to, piece.iov_base, piece.iov_len));
  };
  const bool was_plain = TRY(placement::Reader(*engine_).Read(layout, range, take));
  if (plain != nullptr) *plain = was_plain;
  if (!lent) return Error{ENODATA};
  return *std::move(lent);
}

Result<uint64_t> Holder::Load(Layout& layout, const metad::RangeSet& ranges, char* image) {
  const uint64_t index = ranges.Span().begin / segment_bytes();
  const metad::RangeSet inside = ranges.Slice(index * segment_bytes(), segment_bytes());
  const LayoutLock lock(layout.mutex);
  const auto held = layout.segments.find(index);
  const auto casualty = casualties_.find(std::pair(layout.id, index));
  const bool lives = casualty == casualties_.end();
  if (held == layout.segments.end() || (!lives && casualty->second == Fate::kGone)) return Error{ENODATA};
  const metad::Segment& segment = held->second;
  // A part does not change, so the copy that an fsync made is as good.
  for (const metad::Piece* piece :
       {lives ? &segment.live : nullptr, segment.saved ? &*segment.saved : nullptr}) {
    if (piece == nullptr || !std::ranges::all_of(inside, [&](Range range) { return Covers(*piece, range); }))
      continue;
    const Result<> loaded = placement::Pieces(engine_->hierarchy).Load(*piece, inside.Span(), image);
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
  const placement::Device& device = engine_->hierarchy.DeviceOf(piece);
  if (!device.reservation || device.pool->emulated() != nullptr || piece.compressed()) return {};
  if (placement::UnchecksummedBlocks(piece, segment_bytes()) != 0) {
    placement::SegmentEdit segment(engine_->hierarchy, layout, index);
    segment.KeepVersion();
    if (!placement::Pieces(engine_->hierarchy).AddChecksums(segment->live)) return {};
  }
  engine_->hierarchy[piece.tier].read_bytes += inside.size();
  engine_->traffic.hit_bytes += inside.size();
  return {device.file, metad::Encode(piece)};
}

Result<tiers::BackingFile> Holder::Walk(const Base& base, int flags, bool afresh) const {
  const fs::BackingSite site = TRY(fs::BackingSite::Find(engine_->tree.root(), base.backing_path,
                                                         afresh ? RefreshName : fs::BackingSite::Step()));
  tiers::BackingFile file = TRY(engine_->tree.OpenFile(*site.dir, site.name, flags));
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
