#include "insight/words.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "base/text.h"
#include "base/units.h"

namespace tierfs::insight {
namespace {

std::string DescribeDirtyData(const Subject& subject) {
  const fs::VolumeStatus& volume = subject.volume;
  const std::optional<Duration> time = TimeToDrain(subject);
  if (time == Duration()) return "nothing";
  std::string amount =
      fmt::format("{} in {}", FormatSize(volume.dirty_bytes), Counted(volume.pending_files, "file"));
  if (IsHeldUp(volume)) return amount + ", held up by problems";
  if (!time) return volume.dirty_bytes == 0 ? amount : amount + ", at a speed not seen yet";
  return fmt::format("{}, about {} to drain at {}", amount, FormatDuration(*time),
                     FormatRate(static_cast<double>(subject.record.landing_bytes_per_second)));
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
  constexpr double kLongestSeconds = 1000 * 3600;
  const fs::VolumeStatus& volume = subject.volume;
  if (volume.dirty_bytes == 0 && volume.pending_files == 0) return Duration();
  const uint64_t rate = subject.record.landing_bytes_per_second;
  if (IsHeldUp(volume) || rate == 0 || volume.dirty_bytes == 0) return std::nullopt;
  const double seconds = std::ceil(static_cast<double>(volume.dirty_bytes) / static_cast<double>(rate));
  if (seconds > kLongestSeconds) return std::nullopt;
  return std::chrono::seconds(static_cast<int64_t>(seconds));
}

std::string DescribeBacklog(const Subject& subject) {
  const uint64_t pipelines = subject.volume.pending_pipelines;
  if (pipelines == 0) return DescribeDirtyData(subject);
  const std::string results = "the results of " + Counted(pipelines, "pipeline");
  return TimeToDrain(subject) == Duration() ? results : DescribeDirtyData(subject) + ", and " + results;
}

}  // namespace tierfs::insight
