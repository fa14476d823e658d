#include "cli/report/words.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "base/text.h"
#include "base/units.h"

namespace tierfs::insight {
namespace {

constexpr int kLongestDrainHours = 1000;

std::string DescribeDirtyData(const Subject& subject) {
  const fs::VolumeStatus& volume = subject.volume;
  const std::optional<Duration> time = TimeToDrain(subject);
  if (time == Duration()) return "nothing";
  std::string amount =
      fmt::format("{} in {}", FormatSize(volume.dirty_bytes), Counted(volume.pending_files, "file"));
  if (IsHeldUp(volume)) return amount + ", held up by problems";
  if (volume.dirty_bytes == 0) return amount;
  const uint64_t rate = subject.record.landing_bytes_per_second;
  if (rate == 0) return amount + ", at a speed not seen yet";
  return fmt::format(
      "{}, {} to drain at {}", amount,
      time ? "about " + FormatDuration(*time) : fmt::format("over {} hours", kLongestDrainHours),
      FormatRate(static_cast<double>(rate)));
}

}  // namespace

std::string_view ChiefCause(const meter::Blocked& blocked) {
  return std::ranges::max(kCauseWords, {}, [&](const CauseWords& words) { return blocked[words.cause]; })
      .phrase;
}

std::string Percent(double share) {
  if (share > 0 && share < 0.005) return "under 1%";
  return fmt::format("{:.0f}%", std::clamp(100 * share, 0.0, share < 1 ? 99.0 : 100.0));
}

std::string FormatRate(double bytes_per_second) {
  return FormatSize(static_cast<uint64_t>(std::max(bytes_per_second, 0.0))) + "/s";
}

std::optional<Duration> TimeToDrain(const Subject& subject) {
  const fs::VolumeStatus& volume = subject.volume;
  if (volume.dirty_bytes == 0 && volume.pending_files == 0) return Duration();
  const uint64_t rate = subject.record.landing_bytes_per_second;
  if (IsHeldUp(volume) || rate == 0 || volume.dirty_bytes == 0) return std::nullopt;
  const double seconds = std::ceil(static_cast<double>(volume.dirty_bytes) / static_cast<double>(rate));
  if (seconds > kLongestDrainHours * 3600) return std::nullopt;
  return std::chrono::seconds(static_cast<int64_t>(seconds));
}

std::string DescribeLanding(const Run& run) {
  if (!run.landed) return "not all has landed";
  if (run.still_in_use) return "what was due so far has landed, but the mount is still in use";
  if (run.dropped_scratch_bytes != 0)
    return fmt::format("{} of scratch was dropped, and the rest has landed",
                       FormatSize(run.dropped_scratch_bytes));
  return run.in_scratch_mode ? "all but scratch has landed" : "all has landed";
}

std::string DescribeBacklog(const Subject& subject) {
  const uint64_t pipelines = subject.volume.pending_pipelines;
  if (pipelines == 0) return DescribeDirtyData(subject);
  const std::string results = "the results of " + Counted(pipelines, "pipeline");
  return TimeToDrain(subject) == Duration() ? results : DescribeDirtyData(subject) + ", and " + results;
}

}  // namespace tierfs::insight
