#pragma once

#include <functional>
#include <vector>

#include "placement/cache/allocator.h"
#include "placement/cache/buffer.h"
#include "placement/cache/hierarchy.h"

namespace tierfs::fs {

// The buckets that a process writes one range of a file into. They are no part of the file until Absorb, and
// are not reused for as long as this lives. Calls with a layout need its lock.
class LentBuckets {
 public:
  // As many as the file's policy puts in the pool that processes map, and the limit on dirty data admits.
  LentBuckets(placement::Hierarchy& hierarchy, placement::Allocator& allocator, placement::Buffer& buffer,
              metad::Layout& layout, metad::Range wanted);
  LentBuckets(const LentBuckets&) = delete;
  LentBuckets& operator=(const LentBuckets&) = delete;
  ~LentBuckets();

  [[nodiscard]] metad::Range range() const { return range_; }
  [[nodiscard]] size_t count() const { return buckets_.size(); }
  [[nodiscard]] uint64_t PoolOffset(size_t position) const { return buckets_[position].piece.bucket.offset; }

  // The process maps them no longer.
  void NoteReturned();
  // Makes the first `bytes` of the range part of the file, and gives up the rest. That needs no room. Returns
  // how many of them the tiers did not hold before. `await_copy` waits for a write that was under way.
  uint64_t Absorb(metad::Layout& layout, uint64_t bytes, const std::function<void()>& await_copy);

 private:
  struct Bucket {
    metad::Piece piece;
    std::shared_ptr<void> loan;
  };

  void AbsorbOne(metad::Layout& layout, uint64_t index, metad::Range range, const Bucket& bucket,
                 const std::function<void()>& await_copy);

  placement::Hierarchy& hierarchy_;
  placement::Allocator& allocator_;
  placement::Buffer& buffer_;
  metad::Range range_;
  std::vector<Bucket> buckets_;
  bool absorbed_ = false;
};

}  // namespace tierfs::fs
