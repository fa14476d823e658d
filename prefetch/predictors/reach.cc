#include "prefetch/predictors/reach.h"

#include <algorithm>
#include <span>
#include <utility>

namespace tierfs::prefetch {
namespace {

constexpr double kFade = 15.0 / 16;
constexpr double kShortestPauseSeconds = 0.02;
// A reader has ready what it would read in the time that this many segments take to fetch.
constexpr double kLeadFetches = 4;
// In case its pace is uneven, a reader has a few segments ready whatever it needs: one for each so many that
// it has read.
constexpr uint64_t kSegmentsPerSpare = 4;
constexpr uint64_t kMostSpareSegments = 4;
// A lookup is believed for a second, so one made much earlier would be made twice.
constexpr double kLookupLeadSeconds = 0.5;
constexpr double kMostFiles = 1024;
constexpr double kMostSegmentsOfFiles = 32;

double Patience(double expected_seconds) { return std::min(1 + (4 * expected_seconds), 120.0); }

}  // namespace

void Pace::Note(Moment now, uint64_t amount) {
  const auto size = static_cast<double>(amount);
  if (const std::optional<Moment> before = std::exchange(last_, now)) {
    const double gap = std::max(now - *before, 1e-7);
    if (gap >= kShortestPauseSeconds && gap >= pause_seconds_ / 4) {
      burst_ = std::exchange(since_pause_, 0);
      pause_seconds_ = gap;
    }
    amount_ = (amount_ * kFade) + size;
    seconds_ = (seconds_ * kFade) + gap;
  }
  since_pause_ += size;
}

Reach Reach::Of(const Conditions& conditions, const Pace& pace, uint64_t confirmed_bytes) {
  const double wanted =
      std::max({pace.per_second() * kLeadFetches * conditions.backing.SecondsFor(conditions.segment_bytes),
                std::min(pace.burst(), pace.pause_seconds() * conditions.backing.bytes_per_second),
                static_cast<double>(std::clamp(confirmed_bytes / kSegmentsPerSpare, conditions.segment_bytes,
                                               kMostSpareSegments * conditions.segment_bytes))});
  const double far =
      std::min(wanted, static_cast<double>(std::min(2 * confirmed_bytes, conditions.far_bytes)));
  return {.near_bytes = std::min(static_cast<uint64_t>(far), conditions.near_bytes),
          .far_bytes = static_cast<uint64_t>(far),
          .within_seconds =
              Patience(pace.pause_seconds() + (pace.per_second() > 0 ? far / pace.per_second() : 0)),
          .seconds_per_byte =
              1 / (pace.per_second() > 0 ? pace.per_second() : conditions.backing.bytes_per_second)};
}

void Appetite::NoteRead(Range range, bool whole_file) {
  samples_[count_++ % samples_.size()] = {range, whole_file};
}

Appetite::Serving Appetite::Serve(const Conditions& conditions, size_t confirmed) const {
  Range range = count_ == 0 ? Range{0, conditions.segment_bytes} : Range{};
  uint64_t bytes = range.size();
  const std::span samples = std::span(samples_).first(std::min(count_, samples_.size()));
  for (Sample sample : samples) {
    if (sample.range.empty()) continue;
    bytes += sample.range.size() / samples.size();
    // The next one may be larger.
    if (sample.whole_file) sample.range.end = std::max(2 * sample.range.end, conditions.segment_bytes);
    range = range.empty()
                ? sample.range
                : Range{std::min(range.begin, sample.range.begin), std::max(range.end, sample.range.end)};
  }
  const double room = std::min(static_cast<double>(conditions.near_bytes),
                               kMostSegmentsOfFiles * static_cast<double>(conditions.segment_bytes));
  range.end = std::min(range.end, range.begin + static_cast<uint64_t>(room));
  bytes = std::min(bytes, range.size());
  const double rate = files_.per_second();
  const double files =
      std::max(1.0, std::min({rate * kLookupLeadSeconds, 2 * static_cast<double>(confirmed),
                              room / static_cast<double>(std::max(bytes, kPageBytes)), kMostFiles}));
  return {.files = static_cast<size_t>(files),
          .range = range,
          .likely_bytes = bytes,
          .within_seconds = Patience(rate > 0 ? files / rate : 0)};
}

}  // namespace tierfs::prefetch
