#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "base/text.h"
#include "base/units.h"
#include "cli/report/views.h"
#include "cli/report/words.h"

namespace tierfs::insight {
namespace {

constexpr size_t kGaugeCells = 20;
constexpr size_t kMostProblemsInView = 5;
constexpr std::string_view kRateRow = "{:<9} {:>12} {:>11}  {}";

// Anything at all takes a cell.
std::string Gauge(const fs::TierStatus& tier) {
  const auto cells = [&](uint64_t bytes) {
    const double share =
        static_cast<double>(bytes) / static_cast<double>(std::max<uint64_t>(tier.capacity_bytes, 1));
    return static_cast<size_t>(std::ceil(kGaugeCells * std::min(share, 1.0)));
  };
  std::string gauge(cells(tier.dirty_bytes), '#');
  gauge.resize(std::max(gauge.size(), cells(tier.used_bytes)), '=');
  gauge.resize(kGaugeCells, '.');
  return gauge;
}

void AddTierRows(std::vector<std::string>& lines, const fs::VolumeStatus& volume) {
  const std::vector<fs::TierStatus> tiers = TiersOfJob(volume);
  size_t width = 9;
  for (const fs::TierStatus& tier : tiers) width = std::max(width, tier.name.size());
  constexpr std::string_view kRow = "{:<{}} {:<22} {:>10} {:>10} {:>10}";
  lines.push_back(fmt::format(kRow, "tier", width, " # dirty  = clean", "dirty", "used", "capacity"));
  for (const fs::TierStatus& tier : tiers) {
    lines.push_back(fmt::format(kRow, tier.name, width, '[' + Gauge(tier) + ']', FormatSize(tier.dirty_bytes),
                                FormatSize(tier.used_bytes), FormatSize(tier.capacity_bytes)));
  }
}

void AddRateRows(std::vector<std::string>& lines, const Subject& before, const Subject& now) {
  const double seconds = std::max(Seconds(now.record.age - before.record.age), 1e-9);
  const auto add = [&](std::string_view name, uint64_t earlier, uint64_t later, std::string_view note) {
    const double bytes = static_cast<double>(later) - static_cast<double>(earlier);
    lines.push_back(fmt::format(kRateRow, name, FormatRate(bytes / seconds), FormatSize(later), note));
  };
  lines.push_back(fmt::format(kRateRow, "", "now", "in all", ""));
  add("read", before.record.totals.read_bytes, now.record.totals.read_bytes, "by programs");
  add("written", before.record.totals.written_bytes, now.record.totals.written_bytes, "by programs");
  add("fetched", before.volume.backing_read_bytes, now.volume.backing_read_bytes,
      "from the backing directory");
  add("landed", before.volume.backing_written_bytes, now.volume.backing_written_bytes,
      "in the backing directory");
  const auto requests = static_cast<double>(now.volume.backing_requests - before.volume.backing_requests);
  lines.push_back(fmt::format(kRateRow, "requests", fmt::format("{:.0f}/s", requests / seconds),
                              now.volume.backing_requests, "to it, besides reads and writes"));
}

std::string HitRow(const fs::VolumeStatus& before, const Subject& subject) {
  const fs::VolumeStatus& now = subject.volume;
  const auto show = [](std::optional<double> ratio) { return ratio ? Percent(*ratio) : "-"; };
  const fs::VolumeStatus lately{.hit_bytes = now.hit_bytes - before.hit_bytes,
                                .miss_bytes = now.miss_bytes - before.miss_bytes};
  if (KernelServedMuch(subject.record.totals)) {
    return fmt::format(kRateRow, "hit ratio", show(HitRatio(lately)),
                       "up to " + Percent(HitRatioWithKernel(subject)), "in all, with the kernel's cache");
  }
  return fmt::format(kRateRow, "hit ratio", show(HitRatio(lately)), show(HitRatio(now)), "");
}

std::string BlockedRow(const Subject& before, const Subject& now) {
  Subject lately{.record = {.nodes = now.record.nodes, .age = now.record.age - before.record.age}};
  meter::Blocked& blocked = lately.record.totals.blocked;
  for (const CauseWords& words : kCauseWords)
    blocked[words.cause] = now.record.totals.blocked[words.cause] - before.record.totals.blocked[words.cause];
  return fmt::format(kRateRow, "blocked", Percent(lately.ShareOfLife(blocked.all())),
                     FormatDuration(now.OnEachNode(now.record.totals.blocked.all())),
                     blocked.all() > Duration() ? fmt::format("now mostly {}", ChiefCause(blocked)) : "");
}

void AddProblemRows(std::vector<std::string>& lines, const Subject& subject) {
  if (subject.problems.empty()) return;
  const size_t shown = std::min(subject.problems.size(), kMostProblemsInView);
  lines.emplace_back();
  lines.insert(lines.end(), subject.problems.begin(), subject.problems.begin() + shown);
  if (subject.volume.problem_count > shown)
    lines.push_back(fmt::format("and {} more", subject.volume.problem_count - shown));
}

}  // namespace

std::vector<std::string> LiveView(const Subject& before, const Subject& now) {
  std::vector<std::string> lines = {
      fmt::format("{} over {}, {}up {}", now.mountpoint, now.backing,
                  now.record.nodes > 1 ? Counted(now.record.nodes, "node") + ", " : "",
                  FormatDuration(now.record.age)),
      ""};
  AddTierRows(lines, now.volume);
  lines.emplace_back();
  AddRateRows(lines, before, now);
  lines.insert(lines.end(), {HitRow(before.volume, now), BlockedRow(before, now), "",
                             "to land   " + DescribeBacklog(now)});
  if (now.volume.scratch_bytes != 0) lines.push_back("scratch   " + FormatSize(now.volume.scratch_bytes));
  AddProblemRows(lines, now);
  for (std::string& line : lines) line = Printable(line.erase(line.find_last_not_of(' ') + 1));
  return lines;
}

}  // namespace tierfs::insight
