#include "metad/store/records.h"

#include <cmath>

#include "metad/store/codec.h"
#include "metad/store/inode_fields.h"

// NOLINTBEGIN(misc-use-internal-linkage): the codec would not find its lists in an unnamed namespace.
namespace tierfs::metad {

void Fields(auto& io, Is<Timestamp> auto& time) {
  io(time.seconds, time.nanoseconds);
  io.Require(time.nanoseconds < 1'000'000'000);
}

void Fields(auto& io, Is<Link> auto& link) {
  io(link.parent, link.name);
  io.Require(link.name != ".." && link.name.find('/') == std::string::npos);
}

void Fields(auto& io, Is<Dentry> auto& dentry) {
  io(dentry.want, dentry.have, dentry.retained, dentry.mover, dentry.number, dentry.type, dentry.scratch);
  io.LastUnlessZero(dentry.previous);
}

void Fields(auto& io, Is<Attributes> auto& attrs) {
  io(attrs.mode, attrs.uid, attrs.gid, attrs.links, attrs.device, attrs.size, attrs.allocated_bytes);
  io(attrs.atime, attrs.mtime, attrs.ctime);
}

void Fields(auto& io, Is<Validator> auto& validator) {
  io(validator.device, validator.ino, validator.size, validator.mtime, validator.ctime);
}

void Fields(auto& io, Is<Intent> auto& intent) {
  io(intent.kind);
  io.Require(intent.kind <= Intent::Kind::kRemove);
  if (intent) io(intent.from, intent.to);
}

void Fields(auto& io, Is<Xattr> auto& xattr) { io(xattr.value, xattr.dirty); }

void Fields(auto& io, Is<tiers::Bucket> auto& bucket) { io(bucket.offset, bucket.size); }

void Fields(auto& io, Is<Pack> auto& pack) {
  io(pack.codec, pack.range.begin, pack.range.end, pack.digest);
  io.Require(pack.codec <= tiers::Codec::kZstd && !pack.range.empty());
  if (pack.codec == tiers::Codec::kNone) return;
  for (auto& size : pack.sizes) io(size);
  io(pack.more);
  io.Require(pack.stored_bytes() <= pack.range.size());
}

void Fields(auto& io, Is<Piece> auto& piece) {
  constexpr uint8_t kDurable = 1;
  constexpr uint8_t kPacked = 2;
  io(piece.tier, piece.device, piece.bucket, piece.start, piece.valid, piece.checksummed);
  for (unsigned block = 0; block < kBlocksPerSegment; ++block) {
    if ((piece.checksummed >> block) & 1U) io(piece.checksums[block]);
  }
  uint8_t flags = (piece.durable ? kDurable : 0) | (piece.pack ? kPacked : 0);
  io(piece.run, flags);
  io.Require(flags <= (kDurable | kPacked));
  if constexpr (!std::is_const_v<std::remove_reference_t<decltype(piece)>>)
    piece.durable = (flags & kDurable) != 0;
  if ((flags & kPacked) != 0) {
    io(piece.pack);
    io.Require(piece.window().Contains(piece.pack->range) &&
               piece.pack->stored_bytes() <= piece.space_bytes());
  }
  io.Require(piece.valid.empty() || piece.window().Contains(piece.valid.Span()));
}

void Fields(auto& io, Is<Heat> auto& heat) {
  io(heat.references, heat.last);
  io.Require(std::isfinite(heat.last));
  // The sums of a single reference are all 1.
  for (auto& sum : heat.sums) {
    if (heat.references > 1) io(sum);
    if constexpr (!std::is_const_v<std::remove_reference_t<decltype(sum)>>) {
      if (heat.references == 1) sum = 1;
    }
    io.Require(heat.references == 0 || (std::isfinite(sum) && sum >= 1));
  }
}

void Fields(auto& io, Is<Forecast> auto& forecast) {
  io(forecast.unread_bytes);
  if (forecast.unread_bytes > 0) io(forecast.forecaster, forecast.until);
  io.Require(std::isfinite(forecast.until));
}

void Fields(auto& io, Is<StoredPolicy> auto& file_policy) {
  io(file_policy.policy, file_policy.tier, file_policy.pin, file_policy.pin_is_chosen, file_policy.scratch,
     file_policy.bypass);
}

void Fields(auto& io, Is<Segment> auto& segment) {
  io(segment.live, segment.saved, segment.dirty, segment.synced, segment.rank);
  io(segment.heat, segment.cools_at, segment.forecast, segment.pinned, segment.scratch);
  io.Require(std::isfinite(segment.rank) && std::isfinite(segment.cools_at));
  io.Require(segment.dirty.empty() || segment.live.valid.Span().Contains(segment.dirty.Span()));
}

void Fields(auto& io, Is<LayoutHeader> auto& header) {
  io(header.size, header.base_size, header.cut, header.holes, header.lost, header.synced_size, header.epoch);
  io(header.opened_epoch, header.file_policy);
  io.Require(header.base_size <= header.size);
}

void Fields(auto& io, Is<Extent> auto& extent) {
  io(extent.range.begin, extent.range.end, extent.part, extent.rank, extent.state);
  io.Require(!extent.range.empty() && extent.state <= Extent::State::kLanded);
}

void Fields(auto& io, Is<Receipt> auto& receipt) {
  io(receipt.file, receipt.era, receipt.number, receipt.path, receipt.mode, receipt.size, receipt.mtime);
  io(receipt.whole, receipt.extents);
}

void Fields(auto& io, Is<Superblock::Device> auto& device) { io(device.dir, device.capacity_bytes); }

void Fields(auto& io, Is<Superblock::Tier> auto& tier) { io(tier.name, tier.devices, tier.shared); }

void Fields(auto& io, Is<Superblock> auto& super) {
  io(super.backing, super.tiers, super.segment_bytes, super.token, super.run, super.boot_id, super.eviction);
}

void Fields(auto& io, Is<Notice> auto& notice) { io(notice.path, notice.message); }

void Fields(auto& io, Is<ListedEntry> auto& entry) { io(entry.name, entry.ino, entry.type); }
// NOLINTEND(misc-use-internal-linkage)

template <typename Record>
std::string Encode(const Record& record) {
  return EncodeFields(record);
}

template <typename Record>
Result<Record> Decode(std::string_view bytes) {
  Record record{};
  TRY(DecodeFields(bytes, record));
  return record;
}

#define TIERFS_RECORD(Record)                 \
  template std::string Encode(const Record&); \
  template Result<Record> Decode(std::string_view)  // NOLINT(bugprone-macro-parentheses)

TIERFS_RECORD(uint64_t);
TIERFS_RECORD(Superblock);
TIERFS_RECORD(Notice);
TIERFS_RECORD(Inode);
TIERFS_RECORD(Dentry);
TIERFS_RECORD(LayoutHeader);
TIERFS_RECORD(Segment);
TIERFS_RECORD(Piece);
TIERFS_RECORD(Heat);
TIERFS_RECORD(Extent);
TIERFS_RECORD(Receipt);
TIERFS_RECORD(std::vector<ListedEntry>);

}  // namespace tierfs::metad
