#pragma once

#include "placement/cache/hierarchy.h"

namespace tierfs::placement {

// A bit for each block that holds bytes and has no checksum.
uint16_t UnchecksummedBlocks(const Piece& piece, uint32_t segment_bytes);

// The error of a piece whose bytes are not what was written.
inline constexpr int kDamaged = EBADMSG;

// Bytes of a segment, of which `data` is the one at offset `base`.
struct Source {
  const char* data = nullptr;
  uint64_t base = 0;

  [[nodiscard]] const char* at(uint64_t offset) const { return data + (offset - base); }
};

// Whether the checksummed blocks that `range` touches are in `image` as the piece's checksums say.
bool Matches(const Piece& piece, Range range, uint32_t segment_bytes, const char* image);

// Moves bytes in and out of pieces, and keeps their checksums. An image is a buffer of a whole segment.
class Pieces {
 public:
  explicit Pieces(Hierarchy& hierarchy)
      : hierarchy_(hierarchy), block_bytes_(hierarchy.segment_bytes() / metad::kBlocksPerSegment) {}

  // The bytes in place, if they are in memory, plain, and this daemon put them there. Otherwise null.
  const char* View(const Piece& piece, uint64_t offset);
  // Reads the valid bytes of every block that `range` touches into `image`, and checks them.
  Result<> Load(const Piece& piece, Range range, char* image);
  // Takes the checksums off the blocks that are about to change, after checking the bytes that will stay.
  // True if there were any.
  Result<bool> DropChecksums(Piece& piece, const RangeSet& ranges);
  // Writes unchecksummed blocks. On a disk, checksums those that it has in hand. A failure sets the tier
  // aside.
  Result<> Store(Piece& piece, const RangeSet& ranges, Source source);
  // Writes and checksums an empty piece.
  Result<> Fill(Piece& piece, const RangeSet& ranges, Source source);
  Result<> Copy(const Piece& from, Piece& to, const RangeSet& ranges);
  Result<> AddChecksums(Piece& piece);
  // Takes `ranges` out of the valid bytes, and changes nothing in the bucket. Damage stays detectable.
  void Trim(Piece& piece, const RangeSet& ranges);
  // Checksums the blocks all of whose bytes are among `ranges`.
  void ChecksumInHand(Piece& piece, const RangeSet& ranges, Source source) const;
  [[nodiscard]] Range Block(unsigned block) const {
    return {block * block_bytes_, (block + 1) * block_bytes_};
  }

  // pieces_packed.cc
  // Writes the compressed bytes of a new piece. A failure sets the tier aside.
  Result<> StorePacked(const Piece& piece, char* stored);
  // Whether the pool still had its bytes when it was opened.
  bool Survived(const Piece& piece);

 private:
  Result<> ReadPlain(const Piece& piece, const RangeSet& ranges, char* image);
  // ENODATA for bytes that are missing or do not expand.
  Result<> ReadCompressed(const Piece& piece, const RangeSet& ranges, char* image);
  [[nodiscard]] uint32_t Sum(const Piece& piece, unsigned block, Source source) const;
  [[nodiscard]] uint16_t BlocksOf(const RangeSet& ranges) const;

  Hierarchy& hierarchy_;
  uint64_t block_bytes_;
};

}  // namespace tierfs::placement
