#include <unistd.h>

#include "placement/reading/reader.h"

namespace tierfs::placement {
namespace {

constexpr uint64_t kNowhere = Range::From(0).end;

// The first run of dirty or lost bytes that ends after `offset`.
Range NextBuffered(const Layout& layout, uint64_t segment_bytes, uint64_t offset) {
  const RangeSet lost = layout.lost.Within(Range::From(offset));
  Range next = lost.empty() ? Range{kNowhere, kNowhere} : *lost.begin();
  if (const Range far = layout.far.extents.NextDirty(offset); !far.empty() && far.begin < next.begin)
    next = far;
  for (auto index = layout.dirty_segments.lower_bound(offset / segment_bytes);
       index != layout.dirty_segments.end(); ++index) {
    const uint64_t base = *index * segment_bytes;
    const RangeSet dirty =
        layout.segments.at(*index).dirty.Within(Range::From(std::max(offset, base) - base));
    if (!dirty.empty()) return dirty.begin()->begin + base < next.begin ? dirty.begin()->Shifted(base) : next;
  }
  return next;
}

}  // namespace

// Where the backing file's share of the contents next has data, or a hole.
Result<uint64_t> Reader::NextData(Layout& layout, LayoutLock& lock, uint64_t offset, bool data) {
  while (offset < layout.base_size) {
    const RangeSet holes = layout.holes.Within(Range::From(offset));
    const Range hole = holes.empty() ? Range{layout.base_size, kNowhere} : *holes.begin();
    if (hole.begin == offset) {
      if (!data) return offset;
      offset = hole.end;
      continue;
    }
    const auto file = TRY(bases_.BackingFile(layout, lock));
    const Result<uint64_t> found = file->Seek(offset, data ? SEEK_DATA : SEEK_HOLE);
    if (found.code() == ENXIO) break;
    if (!data) return std::min(TRY(found), hole.begin);
    if (TRY(found) < hole.begin) return *found;
    offset = *found;
  }
  return data ? kNowhere : offset;
}

Result<uint64_t> Reader::Seek(Layout& layout, uint64_t offset, int whence) {
  const uint64_t segment_bytes = hierarchy_.segment_bytes();
  LayoutLock lock(layout.mutex);
  if (offset >= layout.size) return Error{ENXIO};
  // The lock may be released while the backing file is opened, and bytes may land meanwhile.
  for (uint64_t at = offset;;) {
    const uint64_t version = layout.base_version;
    const Range buffered = NextBuffered(layout, segment_bytes, at);
    if (buffered.begin == at) {
      if (whence == SEEK_DATA) return at;
      at = buffered.end;
      continue;
    }
    const uint64_t landed = TRY(NextData(layout, lock, at, whence == SEEK_DATA));
    if (layout.base_version != version) continue;
    if (whence == SEEK_DATA) {
      if (std::min(landed, buffered.begin) >= layout.size) return Error{ENXIO};
      return std::min(landed, buffered.begin);
    }
    if (landed == at) return std::min(at, layout.size);
    at = landed;
  }
}

}  // namespace tierfs::placement
