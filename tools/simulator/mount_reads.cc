#include "tools/simulator/mount.h"

namespace tierfs::simulator {

void Mount::Read(File& file, Range range, uint32_t thread, Reading& reading) {
  if (!std::exchange(file.reading, true)) prefetcher_.NoteOpen(file, thread);
  const Instant start = file.Unlocked(agenda_.now());
  reading.plain = true;
  ForEachSegment(range, [&](uint64_t index, Range part) {
    NoteUse(file, index);
    RangeSet missing(part);
    if (Segment* segment = file.Find(index)) {
      missing.Remove(segment->valid);
      ReadHeld(*segment, part, start, reading);
    }
    if (!missing.empty()) ReadMissing(file, index, missing, start, reading);
  });
  prefetcher_.NoteRead(file, range, thread, reading.plain);
}

void Mount::ReadHeld(Segment& segment, Range range, Instant start, Reading& reading) {
  const uint64_t bytes = segment.valid.Within(range).bytes();
  const size_t tier = segment.piece.tier;
  const bool waits = segment.arrives_at > start && !segment.arriving.Within(range).empty();
  if (waits) traffic_.miss_bytes += bytes;
  if (bytes > 0)
    reading.end = std::max(reading.end, devices_.Load(segment, range, waits ? segment.arrives_at : start));
  reading.missed = reading.missed || (waits && segment.arrives_by_forecast);
  reading.plain = reading.plain && tier == 0 && segment.unread_bytes == 0 && !waits;
  reading.slowest_tier = std::max(reading.slowest_tier, tier);
  report_.tiers[tier].read_bytes += bytes;

  const uint64_t used = std::min(segment.unread_bytes, bytes);
  segment.unread_bytes -= used;
  if (used > 0 && segment.forecaster) traffic_.forecasts.at(*segment.forecaster).used_bytes += used;
  const bool hotter = hierarchy_.Touch(segment, range);
  hierarchy_.Rerank(segment);
  if (hotter) organizer_.Offer(segment);
}

void Mount::ReadMissing(File& file, uint64_t index, const RangeSet& missing, Instant start,
                        Reading& reading) {
  const Instant fetched = devices_.Fetch(file, index, missing, start);
  reading.end = std::max(reading.end, fetched);
  reading.missed = true;
  reading.plain = false;
  traffic_.miss_bytes += missing.bytes();
  prefetcher_.NoteDemand(fetched);
  file.base_bytes = std::max(file.base_bytes, (index * kSegmentBytes) + missing.Span().end);
  if (file.bypasses()) return;

  // The copy is kept after the answer, so only the file's next request waits for it.
  Instant at = fetched;
  if (Segment* segment = Accommodate(file, index, missing.Span(), /*dirty=*/false, at)) {
    at = devices_.Store(*segment, segment->piece, missing, at);
    if (segment->valid.empty()) hierarchy_.Touch(*segment, missing.Span());
    segment->valid.Add(missing);
    segment->Expect(missing.Span(), start, fetched, /*by_forecast=*/false);
    hierarchy_.Relist(*segment);
  }
  file.Lock(fetched, at);
}

}  // namespace tierfs::simulator
