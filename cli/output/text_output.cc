#include "cli/output/text_output.h"

#include <fmt/format.h>

#include <algorithm>

#include "base/text.h"
#include "base/units.h"
#include "cli/config/values.h"
#include "cli/report/history/subject.h"
#include "placement/policies/policy.h"

namespace tierfs::cli {
namespace {

using Kind = fs::Problem::Kind;

// Refused files mostly share one cause, and are safe. Every other problem is named.
constexpr size_t kMostRefusalsNamed = 20;

std::vector<std::string> ProblemLines(const fs::VolumeStatus& volume) {
  std::vector<std::string> lines;
  size_t refusals = 0;
  for (const fs::Problem& problem : volume.problems) {
    if (problem.kind != Kind::kRefused || ++refusals <= kMostRefusalsNamed)
      lines.push_back(Describe(problem));
  }
  if (volume.problem_count > lines.size())
    lines.push_back(fmt::format("and {} more", volume.problem_count - lines.size()));
  return lines;
}

std::string DescribePending(const fs::VolumeStatus& volume) {
  const uint64_t pipelines = volume.pending_pipelines;
  return fmt::format("{} in {}{}", FormatSize(volume.dirty_bytes), Counted(volume.pending_files, "file"),
                     pipelines == 0 ? "" : ", and the results of " + Counted(pipelines, "pipeline"));
}

std::string DescribeHeld(const fs::VolumeStatus& volume) {
  return fmt::format("{} held until newer files land, and would free {}",
                     Counted(volume.held_removals, "removal") + (volume.held_removals == 1 ? " is" : " are"),
                     FormatSize(volume.held_bytes));
}

std::string DescribeRemedy(const fs::VolumeStatus& volume, std::string_view command) {
  const auto is_cut_off = [](const fs::Problem& problem) {
    return problem.kind == Kind::kRefused &&
           problem.message.find(Error{ENOTCONN}.Message()) != std::string::npos;
  };
  // The daemon holds the directory open, so it never sees a new mount there.
  if (std::ranges::any_of(volume.problems, is_cut_off))
    return "the data is kept, but the backing directory's own mount has died; mount it again, kill -9 the "
           "daemon whose pid `tierfs status` shows, and finish with: tierfs recover";
  if (insight::HasProblem(volume, Kind::kRefused))
    return fmt::format("the data is kept; once the cause is mended, finish with: {}", command);
  if (insight::HasProblem(volume, Kind::kLost))
    return fmt::format("to finish without the lost files: {} --discard-lost", command);
  if (insight::HasProblem(volume, Kind::kOpen))
    return fmt::format("once the open files are closed, finish with: {}", command);
  return fmt::format("finish with: {}", command);
}

std::string DescribeFolder(const fs::TierStatus& tier) {
  return tier.devices.size() > 1 ? Counted(tier.devices.size(), "device") : tier.dir.native();
}

std::string TierTable(std::span<const fs::TierStatus> tiers) {
  size_t width = std::string_view("tier").size();
  for (const fs::TierStatus& tier : tiers) width = std::max(width, tier.name.size());
  constexpr std::string_view kRow = "{:<{}} {:>10} {:>10} {:>10} {:>10} {:>10} {:>10}  {}\n";
  std::string table =
      fmt::format(kRow, "tier", width, "capacity", "used", "dirty", "pinned", "read", "written", "folder");
  for (const fs::TierStatus& tier : tiers) {
    table += fmt::format(kRow, Printable(tier.name), width, FormatSize(tier.capacity_bytes),
                         FormatSize(tier.used_bytes), FormatSize(tier.dirty_bytes),
                         FormatSize(tier.pinned_bytes), FormatSize(tier.read_bytes),
                         FormatSize(tier.written_bytes), Printable(DescribeFolder(tier)));
    if (tier.devices.size() <= 1) continue;
    for (const fs::DeviceStatus& device : tier.devices) {
      table += fmt::format(kRow, "", width, FormatSize(device.capacity_bytes), FormatSize(device.used_bytes),
                           "", "", "", "", Printable(device.dir.native()));
    }
  }
  return table;
}

uint64_t SumOf(std::span<const fs::TierStatus> tiers, uint64_t fs::TierStatus::* field) {
  uint64_t sum = 0;
  for (const fs::TierStatus& tier : tiers) sum += tier.*field;
  return sum;
}

std::string NodeTable(const fs::VolumeStatus& volume) {
  constexpr std::string_view kRow = "{:<5} {:>10} {:>10} {:>10} {:>10}  {}\n";
  std::string table = fmt::format(kRow, "rank", "capacity", "used", "dirty", "borrowed", "host");
  const auto add = [&](auto name, std::span<const fs::TierStatus> tiers, uint64_t dirty_bytes,
                       const std::string& borrowed, const std::string& host) {
    table += fmt::format(kRow, name, FormatSize(SumOf(tiers, &fs::TierStatus::capacity_bytes)),
                         FormatSize(SumOf(tiers, &fs::TierStatus::used_bytes)), FormatSize(dirty_bytes),
                         borrowed, host);
  };
  for (size_t rank = 0; rank < volume.nodes.size(); ++rank) {
    const fs::NodeStatus& node = volume.nodes[rank];
    add(rank, node.tiers, node.dirty_bytes, FormatSize(node.borrowed_bytes),
        Printable(node.host) + (rank == volume.rank ? " (this node)" : ""));
  }
  add("job", insight::TiersOfJob(volume), volume.dirty_bytes, "", Counted(volume.nodes.size(), "node"));
  return table;
}

std::string TrafficLines(const fs::VolumeStatus& volume) {
  const std::optional<double> ratio = insight::HitRatio(volume);
  std::string text = !ratio ? "hits     nothing read yet\n"
                            : fmt::format("hits     {:.1f}% of {} read past the kernel's cache\n",
                                          100 * *ratio, FormatSize(volume.hit_bytes + volume.miss_bytes));
  text += fmt::format("moved    {} promoted, {} demoted\n", FormatSize(volume.promoted_bytes),
                      FormatSize(volume.demoted_bytes));
  for (const fs::TierStatus& tier : volume.tiers) {
    if (tier.compression_saved_bytes + tier.dedup_saved_bytes == 0) continue;
    text += fmt::format("saved    {} by compression and {} by deduplication in {}\n",
                        FormatSize(tier.compression_saved_bytes), FormatSize(tier.dedup_saved_bytes),
                        Printable(tier.name));
  }
  if (const fs::PreloadStatus& preload = volume.preload; preload.read_bytes + preload.written_bytes > 0) {
    text += fmt::format("preload  {} read and {} written without FUSE\n", FormatSize(preload.read_bytes),
                        FormatSize(preload.written_bytes));
  }
  const fs::PrefetchStatus& prefetch = volume.prefetch;
  return text + fmt::format("prefetch {} fetched, {} used, {} wasted; {} dropped\n",
                            FormatSize(prefetch.fetched_bytes), FormatSize(prefetch.used_bytes),
                            FormatSize(prefetch.wasted_bytes), Counted(prefetch.dropped_events, "event"));
}

// Empty for a file that is handled in the default way.
std::string DescribeFilePolicy(const fs::FileLocation& file) {
  std::vector<std::string> parts;
  if (file.mode != placement::Mode::kAsync) parts.push_back(fmt::format("mode {}", NameOf(file.mode)));
  if (!file.policy.empty() && file.policy != placement::AllPolicies().front().name)
    parts.push_back("policy " + file.policy);
  if (!file.pinned_to.empty()) parts.push_back("pinned to " + file.pinned_to);
  for (const std::string& rule : file.rules) parts.push_back(fmt::format("rule \"{}\"", rule));
  return parts.empty() ? "" : fmt::format("; {}", fmt::join(parts, ", "));
}

}  // namespace

std::string_view NameOf(Kind kind) {
  switch (kind) {
    case Kind::kRefused:
      return "refused";
    case Kind::kLost:
      return "lost";
    case Kind::kOpen:
      return "open";
    case Kind::kNotice:
      return "notice";
    case Kind::kDevice:
      return "device";
    case Kind::kPipeline:
      return "pipeline";
  }
  return "unknown";
}

std::string Describe(const fs::Problem& problem) {
  return fmt::format("{}: {}: {}", NameOf(problem.kind), problem.path.empty() ? "." : problem.path,
                     problem.message);
}

std::string DescribeTiers(std::span<const fs::TierStatus> tiers) {
  std::vector<std::string> parts;
  for (const fs::TierStatus& tier : tiers) {
    parts.push_back(
        fmt::format("{} {} in {}", tier.name, FormatSize(tier.capacity_bytes), DescribeFolder(tier)));
  }
  return fmt::format("{}", fmt::join(parts, ", "));
}

std::string DescribePlaces(std::span<const uint64_t> tier_bytes, std::span<const std::string> tier_names) {
  std::vector<std::string> places;
  for (size_t tier = 0; tier < std::min(tier_names.size(), tier_bytes.size()); ++tier) {
    if (tier_bytes[tier] != 0) places.push_back(tier_names[tier] + ' ' + FormatSize(tier_bytes[tier]));
  }
  return places.empty() ? "in no tier" : fmt::format("{}", fmt::join(places, ", "));
}

std::string DescribeKept(const fs::VolumeStatus& volume, std::string_view free_command) {
  const uint64_t bytes = SumOf(insight::TiersOfJob(volume), &fs::TierStatus::used_bytes);
  return fmt::format("kept {} in the tiers for the next mount; to free it: {}", FormatSize(bytes),
                     free_command);
}

std::string StatusText(const DaemonStatus& status) {
  const fs::VolumeStatus& volume = status.volume;
  std::string text = fmt::format("mount    {} (pid {}, I/O engine {})\n", Printable(status.mountpoint),
                                 status.pid, NameOf(volume.io_engine));
  text += fmt::format("backing  {} ({} read, {} written, {} other requests)\n", Printable(status.backing),
                      FormatSize(volume.backing_read_bytes), FormatSize(volume.backing_written_bytes),
                      volume.backing_requests);
  text += fmt::format("state    {}\n", Printable(status.state));
  const bool landed = volume.pending_files == 0 && volume.dirty_bytes == 0 && volume.pending_pipelines == 0;
  text += fmt::format("to land  {}\n", landed ? "nothing" : DescribePending(volume));
  if (volume.scratch_bytes != 0) text += fmt::format("scratch  {}\n", FormatSize(volume.scratch_bytes));
  text += TrafficLines(volume) + '\n' + TierTable(volume.tiers);
  if (!volume.nodes.empty()) text += '\n' + NodeTable(volume);
  std::vector<std::string> notes = ProblemLines(volume);
  if (volume.held_removals != 0)
    notes.push_back(DescribeHeld(volume) + "; `tierfs flush --removals-first` releases them");
  if (!notes.empty()) text += '\n';
  for (const std::string& note : notes) text += Printable(note) + '\n';
  return text;
}

std::string LocationText(const fs::FileLocation& file, std::span<const std::string> tier_names) {
  std::string places = DescribePlaces(file.tier_bytes, tier_names);
  for (const fs::NodeShare& node : file.nodes) {
    places += fmt::format("{} rank {} ({}) {}", &node == file.nodes.data() ? "; on" : ",", node.rank,
                          Printable(node.host), FormatSize(node.bytes));
  }
  if (file.dirty_bytes != 0 && file.mode != placement::Mode::kScratch)
    places += fmt::format(", {} to land", FormatSize(file.dirty_bytes));
  return Printable(fmt::format("{}: {}; {}{}", file.path, FormatSize(file.size), places,
                               DescribeFilePolicy(file))) +
         '\n';
}

std::vector<std::string> DescribeDrain(const DrainReport& report, std::string_view finish_command) {
  const fs::VolumeStatus& volume = report.volume;
  std::vector<std::string> lines = ProblemLines(volume);
  if (report.landed) return lines;
  if (volume.held_removals != 0) {
    lines.push_back(
        fmt::format("{}; to remove first: {} --removals-first", DescribeHeld(volume), finish_command));
  }
  lines.push_back(
      fmt::format("not landed: {}; {}", DescribePending(volume), DescribeRemedy(volume, finish_command)));
  return lines;
}

}  // namespace tierfs::cli
