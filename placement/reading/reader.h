#pragma once

#include <sys/uio.h>

#include <functional>
#include <span>

#include "metad/namespace/namespace.h"
#include "placement/cache/buffer.h"
#include "placement/cache/hierarchy.h"
#include "placement/cache/organizer.h"
#include "placement/reading/base_reader.h"
#include "placement/reading/fetcher.h"
#include "placement/writeback/schedule/backlog.h"

namespace tierfs::placement {

// Reads a file from wherever its bytes are, and keeps what came from the backing directory in the tiers.
class Reader {
 public:
  using Sink = std::function<void(std::span<const iovec>)>;

  Reader(metad::Namespace& names, Hierarchy& hierarchy, Backlog& backlog, Buffer& buffer,
         Organizer& organizer, BaseReader& bases)
      : names_(names),
        hierarchy_(hierarchy),
        backlog_(backlog),
        buffer_(buffer),
        organizer_(organizer),
        bases_(bases),
        pieces_(hierarchy) {}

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

  metad::Namespace& names_;
  Hierarchy& hierarchy_;
  Backlog& backlog_;
  Buffer& buffer_;
  Organizer& organizer_;
  BaseReader& bases_;
  Pieces pieces_;
};

}  // namespace tierfs::placement
