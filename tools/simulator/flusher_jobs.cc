#include "placement/policies/pacing.h"
#include "tools/simulator/flusher.h"

namespace tierfs::simulator {
namespace {

// The requests without bytes that a landing makes of the backing directory.
constexpr unsigned kToOpen = 2;   // A create and a sync of the directory, or a stat and an open.
constexpr unsigned kToLook = 4;   // At the file and its directory, when what is known of them has expired.
constexpr unsigned kToSize = 1;   // For direct writes.
constexpr unsigned kToSync = 1;   // After each window.
constexpr unsigned kToStamp = 1;  // Its times.
constexpr unsigned kToName = 4;   // A stat, the rename, a stat and a sync of the directory.

}  // namespace

Instant Flusher::LandAtOnce(File& file, Range range, Instant start) {
  const bool looks = start >= known_until_;
  if (looks) known_until_ = start + settings_.revalidate_after;
  const Instant written =
      devices_.Land(file, range, devices_.Ask(kToOpen + (looks ? kToLook : 0), true, start));
  const bool is_new = file.base_bytes == 0;
  file.base_bytes = std::max(file.base_bytes, range.end);
  return devices_.Ask(kToStamp + kToSync + (is_new ? kToName : 0), true, written);
}

void Flusher::Begin(Job& job) {
  const File& file = *job.file;
  job.planned_bytes = file.bytes;
  job.large = file.dirty_segments.size() > 1;
  const bool sizes = file.dirty_segments.size() > 2 && file.base_bytes < file.bytes;
  agenda_.At(devices_.Ask(kToOpen + (sizes ? kToSize : 0), true, agenda_.now()),
             [this, &job] { Continue(job); });
}

void Flusher::Continue(Job& job) {
  const File& file = *job.file;
  const auto next = file.dirty_segments.lower_bound(job.next_index);
  const bool is_last = next == file.dirty_segments.end() || *next * kSegmentBytes >= job.planned_bytes;
  if (is_last || job.window.size() == placement::kWindowSegments) {
    EndWindow(job, is_last);
    return;
  }
  job.window.push_back(*next);
  job.next_index = *next + 1;
  Instant start = agenda_.now();
  if (job.large && ShouldYield()) start += placement::Activity::kWindow;
  if (job.slots.size() == placement::kMostSegmentsInFlight) {
    start = std::max(start, job.slots.front());
    job.slots.pop_front();
  }
  agenda_.At(start, [this, &job] { Send(job, *job.file->Find(job.window.back())); });
}

void Flusher::Send(Job& job, Segment& segment) {
  const uint64_t base = segment.index * kSegmentBytes;
  segment.in_flight = segment.dirty.Within({0, job.planned_bytes - base});
  const Instant loaded = devices_.Load(segment, segment.in_flight.Span(), agenda_.now());
  Instant end = loaded;
  for (const Range range : segment.in_flight)
    end = std::max(end, devices_.Land(*job.file, range.Shifted(base), loaded));
  job.slots.push_back(end);
  agenda_.At(loaded, [this, &job] { Continue(job); });
}

void Flusher::EndWindow(Job& job, bool is_last) {
  Instant written = agenda_.now();
  for (const Instant end : job.slots) written = std::max(written, end);
  job.slots.clear();
  const auto after_sync = [this, &job, is_last] {
    Commit(job);
    if (!is_last) {
      Continue(job);
      return;
    }
    // Only a file that the job made has a hidden name, and it keeps that while it is open.
    const File& file = *job.file;
    const bool names = file.traced.first_bytes == 0 && !file.writing && !file.scratch();
    agenda_.At(devices_.Ask(names ? kToName : 0, true, agenda_.now()), [this, &job] { Finish(job); });
  };
  agenda_.At(written, [this, is_last, after_sync] {
    agenda_.At(devices_.Ask(kToSync + (is_last ? kToStamp : 0), true, agenda_.now()), after_sync);
  });
}

void Flusher::Commit(Job& job) {
  File& file = *job.file;
  for (const uint64_t index : std::exchange(job.window, {})) {
    Segment& segment = *file.Find(index);
    segment.dirty.Remove(std::exchange(segment.in_flight, {}));
    hierarchy_.Relist(segment);
  }
  file.base_bytes = std::max(file.base_bytes, std::min(job.planned_bytes, job.next_index * kSegmentBytes));
  ++cleanings_;
}

}  // namespace tierfs::simulator
