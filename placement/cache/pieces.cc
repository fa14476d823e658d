#include "placement/cache/pieces.h"

#include <cstring>

#include "tiers/pool/checksum.h"

namespace tierfs::placement {
namespace {

// A disk serves several transfers of this size at once faster than one large one.
constexpr uint64_t kTransferBytes = 256 * kKiB;
constexpr size_t kMostSeparateReads = 8;

bool Has(uint16_t blocks, unsigned block) { return ((blocks >> block) & 1U) != 0; }

uint16_t BlocksTouched(const RangeSet& ranges, uint64_t block_bytes) {
  uint32_t blocks = 0;
  if (ranges.count() > metad::kBlocksPerSegment) {
    for (unsigned block = 0; block < metad::kBlocksPerSegment; ++block) {
      if (ranges.Overlaps({block * block_bytes, (block + 1) * block_bytes})) blocks |= 1U << block;
    }
    return static_cast<uint16_t>(blocks);
  }
  for (const Range range : ranges) {
    blocks |= (2U << ((range.end - 1) / block_bytes)) - (1U << (range.begin / block_bytes));
  }
  return static_cast<uint16_t>(blocks);
}

absl::InlinedVector<tiers::Extent, 4> Extents(const Piece& piece, const RangeSet& ranges, Source memory) {
  absl::InlinedVector<tiers::Extent, 4> extents;
  for (const Range range : ranges) {
    for (uint64_t at = range.begin; at < range.end; at += kTransferBytes) {
      // An Extent serves reads and writes alike, so it cannot be const.
      extents.push_back(
          {piece.PoolOffset(at), const_cast<char*>(memory.at(at)), std::min(kTransferBytes, range.end - at)});
    }
  }
  return extents;
}

uint32_t SumOf(const Piece& piece, Range block, Source source) {
  uint64_t sum = 0;
  for (const Range range : piece.valid.Within(block)) {
    sum = tiers::Checksum({source.at(range.begin), range.size()}, sum + range.begin);
  }
  return static_cast<uint32_t>(sum);
}

}  // namespace

bool Matches(const Piece& piece, Range range, uint32_t segment_bytes, const char* image) {
  const uint64_t block_bytes = segment_bytes / metad::kBlocksPerSegment;
  const Range blocks{RoundDown(range.begin, block_bytes), RoundUp(range.end, block_bytes)};
  const uint16_t checked = BlocksTouched(piece.valid.Within(blocks), block_bytes) & piece.checksummed;
  for (unsigned block = 0; block < metad::kBlocksPerSegment; ++block) {
    if (Has(checked, block) &&
        SumOf(piece, {block * block_bytes, (block + 1) * block_bytes}, {image}) != piece.checksums[block]) {
      return false;
    }
  }
  return true;
}

uint16_t UnchecksummedBlocks(const Piece& piece, uint32_t segment_bytes) {
  return BlocksTouched(piece.valid, segment_bytes / metad::kBlocksPerSegment) & ~piece.checksummed;
}

uint16_t Pieces::BlocksOf(const RangeSet& ranges) const { return BlocksTouched(ranges, block_bytes_); }

uint32_t Pieces::Sum(const Piece& piece, unsigned block, Source source) const {
  return SumOf(piece, Block(block), source);
}

const char* Pieces::View(const Piece& piece, uint64_t offset) {
  if (piece.run != hierarchy_.run() || piece.compressed()) return nullptr;
  return hierarchy_.DeviceOf(piece).pool->Mapped(piece.PoolOffset(offset));
}

// Many ranges that lie close together take one read, with what is between them.
Result<> Pieces::ReadPlain(const Piece& piece, const RangeSet& ranges, char* image) {
  const tiers::Pool& pool = *hierarchy_.DeviceOf(piece).pool;
  if (ranges.count() <= kMostSeparateReads || ranges.Span().size() > ranges.count() * kPageBytes)
    return pool.ReadAll(Extents(piece, ranges, {image}));
  const ScratchPool::Lease whole = hierarchy_.scratch().Take();
  TRY(pool.ReadAll(Extents(piece, RangeSet(ranges.Span()), {whole->data()})));
  for (const Range range : ranges)
    std::memcpy(image + range.begin, whole->data() + range.begin, range.size());
  return {};
}

Result<> Pieces::Load(const Piece& piece, Range range, char* image) {
  const RangeSet ranges =
      piece.valid.Within({RoundDown(range.begin, block_bytes_), RoundUp(range.end, block_bytes_)});
  const Tier& tier = hierarchy_[piece.tier];
  Device& device = hierarchy_.DeviceOf(piece);
  const Instant start = Clock::Now();
  const Result<> read =
      piece.compressed() ? ReadCompressed(piece, ranges, image) : ReadPlain(piece, ranges, image);
  if (read.code() == ENODATA) return Error{kDamaged, "tier " + tier.name};
  if (!read) {
    hierarchy_.SetAside(piece, read.error());
    return Error{EIO, "read tier " + tier.name};
  }
  device.read.Observe(ranges.bytes(), Seconds(Clock::Now() - start));
  if (!Matches(piece, range, hierarchy_.segment_bytes(), image)) return Error{kDamaged, "tier " + tier.name};
  return {};
}

Result<bool> Pieces::DropChecksums(Piece& piece, const RangeSet& ranges) {
  const uint16_t blocks = BlocksOf(ranges) & piece.checksummed;
  if (blocks == 0) return false;
  for (unsigned block = 0; block < metad::kBlocksPerSegment; ++block) {
    if (!Has(blocks, block) || View(piece, piece.start) != nullptr) continue;
    RangeSet staying = piece.valid.Within(Block(block));
    staying.Remove(ranges);
    if (!staying.empty()) TRY(Load(piece, Block(block), hierarchy_.scratch().Take()->data()));
  }
  piece.checksummed &= ~blocks;
  return true;
}

Result<> Pieces::Store(Piece& piece, const RangeSet& ranges, Source source) {
  Device& device = hierarchy_.DeviceOf(piece);
  const bool in_memory = device.pool->in_memory();
  const Instant start = Clock::Now();
  Result<> written = in_memory ? Result<>() : device.pool->WriteAll(Extents(piece, ranges, source));
  for (auto range = ranges.begin(); in_memory && written && range != ranges.end(); ++range) {
    written = device.pool->Write(piece.PoolOffset(range->begin), {source.at(range->begin), range->size()});
  }
  if (!written) {
    hierarchy_.SetAside(piece, written.error());
    return written;
  }
  device.write.Observe(ranges.bytes(), Seconds(Clock::Now() - start));
  piece.valid.Add(ranges);
  if (!in_memory) ChecksumInHand(piece, ranges, source);
  return {};
}

Result<> Pieces::Fill(Piece& piece, const RangeSet& ranges, Source source) {
  TRY(Store(piece, ranges, source));
  ChecksumInHand(piece, ranges, source);
  return {};
}

void Pieces::ChecksumInHand(Piece& piece, const RangeSet& ranges, Source source) const {
  if (!hierarchy_.DeviceOf(piece).pool->holds_bytes()) return;
  const uint16_t blocks = BlocksOf(ranges) & ~piece.checksummed;
  for (unsigned block = 0; block < metad::kBlocksPerSegment; ++block) {
    if (!Has(blocks, block)) continue;
    // A small write to a block of many pieces is told without going through them.
    const Range span = ranges.Span().Within(Block(block));
    if (piece.valid.Overlaps({Block(block).begin, span.begin}) ||
        piece.valid.Overlaps({span.end, Block(block).end}) || piece.valid.Within(span) != ranges.Within(span))
      continue;
    piece.checksums[block] = Sum(piece, block, source);
    piece.checksummed |= 1U << block;
  }
}

Result<> Pieces::Copy(const Piece& from, Piece& to, const RangeSet& ranges) {
  if (ranges.empty()) return {};
  const ScratchPool::Lease image = hierarchy_.scratch().Take();
  TRY(Load(from, ranges.Span(), image->data()));
  return Store(to, ranges, {image->data()});
}

Result<> Pieces::AddChecksums(Piece& piece) {
  const uint16_t blocks = UnchecksummedBlocks(piece, hierarchy_.segment_bytes());
  if (blocks == 0 || !hierarchy_.DeviceOf(piece).pool->holds_bytes()) return {};
  // Not in place: the first touch of a mapped page costs several times as much as reading it.
  const ScratchPool::Lease image = hierarchy_.scratch().Take();
  for (unsigned block = 0; block < metad::kBlocksPerSegment; ++block) {
    if (!Has(blocks, block)) continue;
    TRY(Load(piece, Block(block), image->data()));
    piece.checksums[block] = Sum(piece, block, {image->data()});
    piece.checksummed |= 1U << block;
  }
  return {};
}

void Pieces::Trim(Piece& piece, const RangeSet& ranges) {
  Piece trimmed = piece;
  trimmed.valid.Remove(ranges);
  RangeSet gone = piece.valid.Within(ranges.Span());
  gone.Remove(trimmed.valid);
  const uint16_t blocks = BlocksOf(gone) & piece.checksummed;
  for (unsigned block = 0; block < metad::kBlocksPerSegment; ++block) {
    if (!Has(blocks, block)) continue;
    if (!trimmed.valid.Overlaps(Block(block))) {
      trimmed.checksummed &= ~(1U << block);
    } else if (const auto image = hierarchy_.scratch().Take(); Load(piece, Block(block), image->data())) {
      trimmed.checksums[block] = Sum(trimmed, block, {image->data()});
    }
  }
  piece = std::move(trimmed);
}

}  // namespace tierfs::placement
