#pragma once

#include "placement/cache/allocator.h"
#include "placement/cache/pieces.h"

namespace tierfs::placement {

// Changes a file's contents in the tiers. Every call needs the layout's lock, and leaves saving it to the
// caller unless it says otherwise.
class Buffer {
 public:
  Buffer(metad::Store& store, Hierarchy& hierarchy, Allocator& allocator)
      : store_(store), hierarchy_(hierarchy), allocator_(allocator), pieces_(hierarchy), mover_(hierarchy) {}

  struct Written {
    size_t bytes = 0;
    size_t new_bytes = 0;  // Of those, how many the tiers did not hold before.
  };
  // Writes as much as belongs to the first segment. ENOSPC means: wait for room, without the lock.
  Result<Written> Write(Layout& layout, uint64_t offset, Bytes data);
  // Keeps bytes of the backing file, if there is room. Bytes that the segment has already are left alone.
  void Keep(Layout& layout, uint64_t index, RangeSet ranges, const char* image);
  // The same for bytes that are in a piece of their own already, and in `image`. Takes the piece or frees it.
  void Adopt(Layout& layout, uint64_t index, Piece piece, const char* image);
  void SetFilePolicy(Layout& layout, const metad::StoredPolicy& file_policy);

  void Resize(Layout& layout, uint64_t size);
  // A program believes that it has written these bytes, and they are nowhere.
  void NoteUnwritten(Layout& layout, Range range);
  void Punch(Layout& layout, const RangeSet& ranges);
  void DropClean(Layout& layout);
  // The part of that which is on other nodes.
  static void DetachLanded(Layout& layout);
  void DropAll(Layout& layout);
  // Gives all the contents to another file, and leaves this one empty.
  void Hand(Layout& from, Layout& to);
  // Gives back what the last segment took in the hope of more writes.
  void ShrinkTail(Layout& layout);
  // Checksums up to `segments` dirty segments. True if none is left.
  bool AddChecksums(Layout& layout, size_t segments);
  // Puts every dirty byte on a tier that outlives a reboot, and syncs it. ENOSPC if none has room.
  Result<> MakeDurable(Layout& layout);
  // Checksums all that is clean, so that it can be believed after a restart.
  void ChecksumClean(Layout& layout);

  // buffer_far.cc: bytes that a job's nodes hold.
  static void Attach(Layout& layout, const metad::Extent& extent);
  static void Detach(Layout& layout, Range range);
  // What the file still has of this dirty extent is damaged or missing.
  static void Lose(Layout& layout, const metad::Extent& extent);

 private:
  Result<> HardenExtents(Layout& layout);
  Result<> Put(Layout& layout, uint64_t index, const RangeSet& ranges, Source source, bool dirty);
  Result<> PutInPlace(Layout& layout, uint64_t index, const RangeSet& ranges, Source source);
  Result<> PutInNewPiece(Layout& layout, uint64_t index, const RangeSet& ranges, Source source, bool dirty);
  [[nodiscard]] Range SpanFor(const Layout& layout, uint64_t index, Range range) const;
  Result<std::optional<Piece>> DurableCopy(Layout& layout, uint64_t index);
  void Remove(Layout& layout, const RangeSet& ranges);

  metad::Store& store_;
  Hierarchy& hierarchy_;
  Allocator& allocator_;
  Pieces pieces_;
  Mover mover_;
};

}  // namespace tierfs::placement
