#include "placement/cache/writer.h"

namespace tierfs::placement {

Result<> Writer::Write(uint8_t policy, uint64_t offset, Bytes data,
                       absl::FunctionRef<Result<>(uint64_t, Bytes)> put, size_t& done) {
  const uint64_t segment_bytes = hierarchy_.segment_bytes();
  activity_.Note(data.size());
  Result<> written;
  while (written && done < data.size()) {
    const uint64_t at = offset + done;
    const Bytes share =
        data.subspan(done, std::min(data.size() - done, segment_bytes - (at % segment_bytes)));
    written = put(at, share);
    if (written.code() == ENOSPC) written = allocator_.Await([&] { return put(at, share); });
    if (written) done += share.size();
    packer_.KeepUp();
  }
  NoteGrowth(policy, done);
  return written;
}

void Writer::NoteGrowth(uint8_t policy, uint64_t bytes) {
  organizer_.NoteGrowth(PolicyAt(policy).frees_room_between_bursts ? bytes : 0);
}

void Writer::Seal(const LayoutPtr& layout) {
  constexpr size_t kMostSegmentsAtOnce = 2;
  buffer_.ShrinkTail(*layout);
  const size_t segments = layout->unchecksummed_segments.size();
  if (segments <= kMostSegmentsAtOnce || !organizer_.ChecksumLater(layout))
    buffer_.AddChecksums(*layout, segments);
}

}  // namespace tierfs::placement
