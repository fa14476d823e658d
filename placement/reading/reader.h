#pragma once

#include <sys/uio.h>

#include <functional>
#include <span>

#include "placement/engine.h"
#include "placement/reading/fetcher.h"

namespace tierfs::placement {

// Reads a file from wherever its bytes are, and keeps what came from the backing directory in the tiers.
class Reader {
 public:
  using Sink = std::function<void(std::span<const iovec>)>;

  explicit Reader(Engine& engine) : engine_(engine), pieces_(engine.hierarchy) {}

  // All of these take the layout's lock themselves.
  // True if the fastest tier had it all, and none of it by a prediction, or if it passed the tiers by.
  Result<bool> Read(Layout& layout, Range wanted, const Sink& sink);
  // SEEK_DATA and SEEK_HOLE.
  Result<uint64_t> Seek(Layout& layout, uint64_t offset, int whence);

 private:
  // The share of a read that falls into one segment.
  struct Part {
    uint64_t index = 0;
    Range range;
    RangeSet fetched;  // In `image`.
    ScratchPool::Lease image;
    ScratchPool::Lease loaded;               // From a tier that cannot be read in place.
    std::optional<uint64_t> loaded_version;  // Of the segment, if `loaded` has been read.
  };
  using Parts = absl::InlinedVector<Part, 2>;
  using Vectors = absl::InlinedVector<iovec, 4>;

  [[nodiscard]] Parts Divide(Range range) const;
  // True if the lock was released.
  Result<bool> Fetch(Fetcher& fetcher, Layout& layout, LayoutLock& lock, Parts& parts);
  bool LoadFromDisk(Layout& layout, LayoutLock& lock, Part& part);
  // Returns what Read does, for this part.
  bool Account(Layout& layout, const Part& part, bool waited);
  Result<> Gather(Layout& layout, Part& part, Vectors& vectors);

  // reader_seek.cc
  Result<uint64_t> NextData(Layout& layout, LayoutLock& lock, uint64_t offset, bool data);

  Engine& engine_;
  Pieces pieces_;
};

}  // namespace tierfs::placement
