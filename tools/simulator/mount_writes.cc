#include "tools/simulator/mount.h"

namespace tierfs::simulator {

Instant Mount::Write(File& file, Range range) {
  const Instant start = file.Unlocked(agenda_.now());
  Instant at = start;
  file.writing = true;
  prefetcher_.NoteWrite(file, range);
  ForEachSegment(range, [&](uint64_t index, Range part) {
    NoteUse(file, index);
    bool put = file.bypasses() || Put(file, index, part, at) || ClearAndPut(file, index, part, at);
    while (!put && flusher_.AwaitCleaning()) {
      at = std::max(at, agenda_.now());
      put = ClearAndPut(file, index, part, at);
    }
    const Range in_file = part.Shifted(index * kSegmentBytes);
    file.bytes = std::max(file.bytes, in_file.end);
    // Nothing will ever make room for it.
    if (!put && !file.file_policy.writes_through()) at = flusher_.LandAtOnce(file, in_file, at);
    flusher_.Changed(file);
  });
  if (file.file_policy.writes_through()) at = flusher_.LandAtOnce(file, range, at);
  file.Lock(start, at);
  flusher_.NoteGrowth();
  organizer_.NoteWrite(file, range.size());
  return at;
}

bool Mount::Put(File& file, uint64_t index, Range range, Instant& at) {
  if (!file.scratch() && !flusher_.Admits(range.size())) return false;
  Segment* segment = Accommodate(file, index, range, /*dirty=*/true, at);
  if (segment == nullptr) return false;
  at = devices_.Store(*segment, segment->piece, RangeSet(range), at);
  segment->valid.Add(range);
  if (!file.file_policy.writes_through()) segment->dirty.Add(range);
  segment->in_flight.Remove(range);
  hierarchy_.Touch(*segment, range);
  hierarchy_.Relist(*segment);
  return true;
}

bool Mount::ClearAndPut(File& file, uint64_t index, Range range, Instant& at) {
  if (!file.scratch() && !flusher_.Admits(range.size())) return false;
  bool put = Put(file, index, range, at);
  const Allocator::Push cold{.colder_than = placement::ReadTwiceCoolsAt(agenda_.moment()),
                             .awaited_too = true};
  for (size_t tier = 0; tier < hierarchy_.size(); ++tier) {
    while (!put && allocator_.Clear(tier, kSegmentBytes, cold, at)) put = Put(file, index, range, at);
  }
  // With nothing left to land, only hot data and pins can be in the way.
  for (size_t tier = hierarchy_.size(); hierarchy_.dirty_share() == 0 && tier-- > 0;) {
    while (!put && (allocator_.Clear(tier, kSegmentBytes, {.awaited_too = true}, at) ||
                    allocator_.ClearPinned(tier, at)))
      put = Put(file, index, range, at);
  }
  return put;
}

}  // namespace tierfs::simulator
