#include "metad/store/records.h"

#include <bit>
#include <cmath>
#include <concepts>
#include <span>
#include <type_traits>

#include "metad/namespace/many_links.h"

namespace tierfs::metad {
namespace {

// Each record lists its fields once, in a Fields function that both a Writer and a Reader walk.

template <typename T, typename Record>
concept Is = std::same_as<std::remove_const_t<T>, Record>;
template <typename T>
concept Number = std::integral<T> || std::is_enum_v<T>;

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

std::vector<Link>& InRecord(const Inode& /*inode*/, std::vector<Link>& links) { return links; }
std::span<const Link> InRecord(const Inode& inode, const std::vector<Link>& links) {
  return std::span(links).first(inode.many ? std::min<size_t>(links.size(), 1) : links.size());
}

void Fields(auto& io, Is<Inode> auto& inode) {
  constexpr unsigned kManyLinks = 1;
  constexpr unsigned kPrevious = 2;
  constexpr unsigned kOutdated = 4;
  io(inode.number, inode.attrs, inode.target, inode.xattrs, inode.xattrs_known);
  io(InRecord(inode, inode.names), InRecord(inode, inode.backing_links), inode.validator, inode.racy,
     inode.epoch);
  io(inode.changes, inode.progress, inode.intent, inode.rewritten, inode.replacing);
  io(inode.predecessor, inode.retained_version, inode.successor, inode.xattr_source, inode.retained,
     inode.former);
  io(inode.entries, inode.residents, inode.unsettled, inode.scratch, inode.trigger);
  unsigned flags =
      (inode.many ? kManyLinks : 0) | (inode.previous ? kPrevious : 0) | (inode.outdated ? kOutdated : 0);
  io.LastUnlessZero(flags);
  io.Require(inode.progress <= Progress::kSynced && flags <= (kManyLinks | kPrevious | kOutdated));
  if constexpr (!std::is_const_v<std::remove_reference_t<decltype(inode)>>) {
    if ((flags & kManyLinks) != 0) inode.many = std::make_shared<ManyLinks>();
    inode.previous = (flags & kPrevious) != 0;
    inode.outdated = (flags & kOutdated) != 0;
  }
}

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

class Writer {
 public:
  Writer() { bytes_.reserve(kTypicalBytes); }
  void operator()(const auto&... fields) { (Put(fields), ...); }
  void LastUnlessZero(const auto& value) {
    if (static_cast<bool>(value)) Put(value);
  }
  static void Require(bool /*holds*/) {}
  std::string Take() { return std::move(bytes_); }

 private:
  static constexpr size_t kTypicalBytes = 160;

  template <typename T>
  void Put(const T& value) {
    if constexpr (Number<T>) {
      auto rest = static_cast<uint64_t>(value);
      for (; rest >= 0x80; rest >>= 7) bytes_.push_back(static_cast<char>(rest | 0x80));
      bytes_.push_back(static_cast<char>(rest));
    } else {
      Fields(*this, value);
    }
  }
  void Put(double value) { Put(std::bit_cast<uint64_t>(value)); }
  void Put(float value) { Put(std::bit_cast<uint32_t>(value)); }
  void Put(const std::string& text) {
    Put(text.size());
    bytes_ += text;
  }
  void Put(const RangeSet& ranges) {
    Put(ranges.count());
    for (const Range range : ranges) (*this)(range.begin, range.size());
  }
  template <typename T>
  void Put(const std::optional<T>& value) {
    Put(value.has_value());
    if (value) Put(*value);
  }
  template <typename T>
  void Put(const std::shared_ptr<const T>& value) {
    Put(*value);
  }
  template <typename T>
  void Put(const std::vector<T>& items) {
    Put(std::span(items));
  }
  template <typename T>
  void Put(std::span<const T> items) {
    Put(items.size());
    for (const T& item : items) Put(item);
  }
  template <typename T>
  void Put(const std::map<std::string, T, std::less<>>& items) {
    Put(items.size());
    for (const auto& [name, item] : items) (*this)(name, item);
  }

  std::string bytes_;
};

class Reader {
 public:
  explicit Reader(std::string_view bytes) : rest_(bytes) {}
  void operator()(auto&... fields) { (Get(fields), ...); }
  void LastUnlessZero(auto& value) {
    if (rest_.empty()) return;
    Get(value);
    Require(static_cast<bool>(value));
  }
  void Require(bool holds) { good_ = good_ && holds; }
  [[nodiscard]] bool whole() const { return good_ && rest_.empty(); }

 private:
  uint64_t Varint() {
    uint64_t value = 0;
    for (unsigned shift = 0; shift < 64 && !rest_.empty(); shift += 7) {
      const auto byte = static_cast<uint8_t>(rest_.front());
      rest_.remove_prefix(1);
      value |= uint64_t{byte & 0x7FU} << shift;
      if (byte < 0x80) return value;
    }
    good_ = false;
    return 0;
  }
  // Every item takes at least a byte, so a damaged count cannot ask for much memory.
  size_t Count() {
    const uint64_t count = Varint();
    Require(count <= rest_.size());
    return good_ ? count : 0;
  }

  template <typename T>
  void Get(T& value) {
    if constexpr (Number<T>) {
      const uint64_t wide = Varint();
      value = static_cast<T>(wide);
      Require(static_cast<uint64_t>(value) == wide);
    } else {
      Fields(*this, value);
    }
  }
  void Get(double& value) { value = std::bit_cast<double>(Varint()); }
  void Get(float& value) {
    uint32_t bits = 0;
    Get(bits);
    value = std::bit_cast<float>(bits);
  }
  void Get(std::string& text) {
    text = rest_.substr(0, Count());
    rest_.remove_prefix(text.size());
  }
  void Get(RangeSet& ranges) {
    for (size_t left = Count(); left > 0 && good_; --left) {
      const uint64_t begin = Varint();
      const Range range{begin, begin + Varint()};
      Require(!range.empty() && (ranges.empty() || ranges.Span().end < begin));
      ranges.Add(range);
    }
  }
  template <typename T>
  void Get(std::optional<T>& value) {
    bool present = false;
    Get(present);
    if (present) Get(value.emplace());
  }
  template <typename T>
  void Get(std::shared_ptr<const T>& value) {
    T read;
    Get(read);
    value = std::make_shared<const T>(std::move(read));
  }
  template <typename T>
  void Get(std::vector<T>& items) {
    for (size_t left = Count(); left > 0 && good_; --left) Get(items.emplace_back());
  }
  template <typename T>
  void Get(std::map<std::string, T, std::less<>>& items) {
    for (size_t left = Count(); left > 0 && good_; --left) {
      std::string name;
      Get(name);
      Require(!items.contains(name));
      Get(items[name]);
    }
  }

  std::string_view rest_;
  bool good_ = true;
};

}  // namespace

template <typename Record>
std::string Encode(const Record& record) {
  Writer writer;
  writer(record);
  return writer.Take();
}

template <typename Record>
Result<Record> Decode(std::string_view bytes) {
  Record record{};
  Reader reader(bytes);
  reader(record);
  if (!reader.whole()) return Explained(EBADMSG, "a record in the state folder is damaged");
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
