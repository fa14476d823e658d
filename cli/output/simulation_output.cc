#include "cli/output/simulation_output.h"

#include <fmt/format.h>

#include <algorithm>
#include <functional>

#include "base/text.h"
#include "base/units.h"
#include "placement/policies/policy.h"

namespace tierfs::cli {
namespace {

using simulator::Comparison;
using simulator::Report;
using simulator::Setup;
using Table = std::vector<std::vector<std::string>>;

// The first column is flush left, as is the last if it is text.
std::string Tabulate(const Table& rows, bool ends_in_text) {
  std::vector<size_t> widths(rows.front().size());
  for (const auto& row : rows) {
    for (size_t at = 0; at < row.size(); ++at) widths[at] = std::max(widths[at], row[at].size());
  }
  if (ends_in_text) widths.back() = 0;
  std::string text;
  for (const auto& row : rows) {
    text += fmt::format("{:<{}}", row.front(), widths.front());
    for (size_t at = 1; at < row.size(); ++at) text += fmt::format("  {:>{}}", row[at], widths[at]);
    text += '\n';
  }
  return text;
}

std::string DescribeDevice(const tiers::Emulation& emulation, const tiers::Catalog& catalog) {
  const Result<tiers::DeviceType> type = catalog.Device(emulation.type);
  const tiers::Speed speed = type ? emulation.speed.Or(type->read) : emulation.speed;
  std::string text = fmt::format("{}{}{}, {:g} MB/s", emulation.type, type ? ": " : "",
                                 FormatSeconds(speed.latency_seconds), speed.bytes_per_second / 1e6);
  for (const std::string& link : emulation.links) text += ", behind " + link;
  return text;
}

std::string DescribeDevices(const simulator::TierSetup& tier, const tiers::Catalog& catalog) {
  const std::string first = DescribeDevice(tier.devices.front().emulation, catalog);
  return tier.devices.size() == 1 ? first : fmt::format("{}; and {} more", first, tier.devices.size() - 1);
}

std::string SimulatedTierTable(const Setup& setup, const Report& report) {
  Table rows = {{"tier", "capacity", "peak", "hits", "read", "written", "device"}};
  for (size_t at = 0; at < report.tiers.size(); ++at) {
    const simulator::TierReport& tier = report.tiers[at];
    rows.push_back({tier.name, FormatSize(tier.capacity_bytes), FormatSize(tier.peak_bytes),
                    std::to_string(tier.hits), FormatSize(tier.read_bytes), FormatSize(tier.written_bytes),
                    DescribeDevices(setup.tiers[at], setup.hardware.catalog)});
  }
  rows.push_back({"backing", "", "", "", FormatSize(report.backing_read_bytes),
                  FormatSize(report.backing_written_bytes),
                  DescribeDevice(setup.hardware.backing, setup.hardware.catalog)});
  return Tabulate(rows, /*ends_in_text=*/true);
}

std::string SizeTable(const Comparison& comparison, std::string title,
                      const std::function<std::string(const Report&)>& cell) {
  Table rows = {{std::move(title)}};
  for (const uint64_t bytes : comparison.sizes) rows.back().push_back(FormatSize(bytes));
  for (const Comparison::Series& series : comparison.series) {
    rows.push_back({LabelOf(series)});
    for (const Report& report : series.reports) rows.back().push_back(cell(report));
  }
  return Tabulate(rows, /*ends_in_text=*/false);
}

}  // namespace

std::string FormatSeconds(double seconds) {
  if (seconds >= 99.95) return fmt::format("{:.0f} s", seconds);
  if (seconds >= 0.9995 || seconds == 0) return fmt::format("{:.3g} s", seconds);
  if (seconds >= 0.9995e-3) return fmt::format("{:.3g} ms", seconds * 1e3);
  if (seconds >= 0.9995e-6) return fmt::format("{:.3g} us", seconds * 1e6);
  return fmt::format("{:.3g} ns", seconds * 1e9);
}

std::string LabelOf(const Comparison::Series& series) {
  return fmt::format("{}, {}", series.policy, series.eviction);
}

std::string DescribeEnough(const Setup& setup, const Comparison& comparison) {
  return fmt::format("{} of {} is enough: {}, against {} with room for all {} of the job's data",
                     FormatSize(comparison.enough_bytes), setup.tiers.front().name,
                     FormatSeconds(comparison.enough_seconds), FormatSeconds(comparison.ample_seconds),
                     FormatSize(comparison.footprint_bytes));
}

std::string SimulationText(const Setup& setup, const Report& report) {
  std::string text =
      fmt::format("time     {}: {} for the job, {} for the drain\n", FormatSeconds(report.seconds()),
                  FormatSeconds(report.job_seconds), FormatSeconds(report.drain_seconds));
  text += fmt::format("requests {} and {}, which took {}\n", Counted(report.reads, "read"),
                      Counted(report.writes, "write"), FormatSeconds(report.waiting_seconds));
  text += fmt::format("misses   {}", report.misses);
  if (report.reads != 0)
    text += fmt::format(" ({:.1f}% of the reads)",
                        100 * static_cast<double>(report.misses) / static_cast<double>(report.reads));
  text += fmt::format("\nmoved    {} promoted, {} demoted\n", FormatSize(report.promoted_bytes),
                      FormatSize(report.demoted_bytes));
  text += fmt::format("prefetch {} fetched, {} used\n", FormatSize(report.prefetched_bytes),
                      FormatSize(report.prefetched_and_read_bytes));
  text += fmt::format("policy   {}, eviction {}", placement::AllPolicies()[setup.placement.policy].name,
                      EvictionOf(setup));
  if (setup.hardware.slowdown != 1)
    text += fmt::format("; devices slowed {:g} times", setup.hardware.slowdown);
  return text + "\n\n" + SimulatedTierTable(setup, report);
}

std::string ComparisonText(const Setup& setup, const Comparison& comparison) {
  const std::string& tier = setup.tiers.front().name;
  const auto time = [](const Report& report) { return FormatSeconds(report.job_seconds); };
  const auto misses = [](const Report& report) { return std::to_string(report.misses); };
  return fmt::format("{}\n{}\n{}.\n", SizeTable(comparison, "job's time by " + tier, time),
                     SizeTable(comparison, "misses by " + tier, misses), DescribeEnough(setup, comparison));
}

std::string ComparisonCsv(const Comparison& comparison) {
  std::string text =
      "policy,eviction,size_bytes,seconds,job_seconds,drain_seconds,requests,misses,backing_read_bytes,"
      "backing_written_bytes,promoted_bytes,demoted_bytes\n";
  for (const Comparison::Series& series : comparison.series) {
    for (size_t at = 0; at < comparison.sizes.size(); ++at) {
      const Report& report = series.reports[at];
      text += fmt::format("{},{},{},{:.6f},{:.6f},{:.6f},{},{},{},{},{},{}\n", series.policy, series.eviction,
                          comparison.sizes[at], report.seconds(), report.job_seconds, report.drain_seconds,
                          report.requests(), report.misses, report.backing_read_bytes,
                          report.backing_written_bytes, report.promoted_bytes, report.demoted_bytes);
    }
  }
  return text;
}

}  // namespace tierfs::cli
