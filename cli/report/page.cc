#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <span>

#include "base/text.h"
#include "base/units.h"
#include "cli/report/advice.h"
#include "cli/report/chart.h"
#include "cli/report/html.h"
#include "cli/report/page_style.h"
#include "cli/report/tables.h"
#include "cli/report/views.h"
#include "cli/report/words.h"

namespace tierfs::insight {
namespace {

constexpr size_t kMostProblemsOnPage = 20;
constexpr uint64_t kNanosecondsPerSecond = 1'000'000'000;

std::string LocalTime(std::time_t time) {
  std::tm fields{};
  std::array<char, 64> text{};
  if (localtime_r(&time, &fields) != nullptr) std::strftime(text.data(), text.size(), "%F %R %Z", &fields);
  return text.data();
}

std::string Header(const Subject& subject, std::time_t made_at) {
  std::string html =
      fmt::format("<header><h1>tierfs report</h1><p><code>{}</code> over <code>{}</code>{} &middot; {}</p>",
                  HtmlText(subject.mountpoint), HtmlText(subject.backing),
                  subject.record.nodes > 1 ? " on " + Counted(subject.record.nodes, "node") : "",
                  HtmlText(LocalTime(made_at)));
  if (subject.run) {
    std::string command;
    for (const std::string& word : subject.run->command)
      command += (command.empty() ? "" : " ") + ShellQuote(word);
    html +=
        fmt::format("<p><code>{}</code> ended with status {}</p>", HtmlText(command), subject.run->status);
  }
  return html + "</header>\n";
}

std::string KeyFigure(std::string_view label, std::string_view value, std::string_view note) {
  return fmt::format(R"(<div class="card"><dt>{}</dt><dd><b>{}</b><small>{}</small></dd></div>)", label,
                     value, note);
}

std::string HitFigure(const Subject& subject) {
  const meter::Totals& totals = subject.record.totals;
  if (KernelServedMuch(totals)) {
    return KeyFigure("Hit ratio", "<small>up to</small> " + Percent(HitRatioWithKernel(subject)),
                     "the kernel's cache served " + Counted(totals.cached_opens, "open"));
  }
  const std::optional<double> hits = HitRatioOfPrograms(subject);
  return KeyFigure("Hit ratio", hits ? Percent(*hits) : "&ndash;",
                   hits ? "of the bytes read" : "nothing was read");
}

std::string KeyFigures(const Subject& subject) {
  const meter::Totals& totals = subject.record.totals;
  const fs::VolumeStatus& volume = subject.volume;
  std::string html = KeyFigure(subject.run ? "Job" : "Mounted for", FormatDuration(subject.working_time()),
                               Counted(totals.requests, "request"));
  html += KeyFigure(subject.record.nodes > 1 ? "Blocked, on the average node" : "Blocked",
                    FormatDuration(subject.OnEachNode(totals.blocked.all())),
                    Percent(subject.ShareOfWork(totals.blocked.all())) + " of that time");
  html +=
      KeyFigure("Read", FormatSize(totals.read_bytes), FormatSize(volume.backing_read_bytes) + " fetched");
  html += HitFigure(subject);
  html += KeyFigure("Written", FormatSize(totals.written_bytes),
                    FormatSize(volume.backing_written_bytes) + " landed");
  html += KeyFigure("Backing requests", std::to_string(volume.backing_requests), "besides reads and writes");
  if (subject.run && subject.run->landed) {
    html += KeyFigure("Drain", FormatDuration(subject.run->drain_time), DescribeLanding(*subject.run));
  } else {
    html += KeyFigure("Not landed", FormatSize(volume.dirty_bytes),
                      "in " + Counted(volume.pending_files, "file"));
  }
  return fmt::format("<dl class=\"figures\">{}</dl>\n", html);
}

std::string AdviceList(const Subject& subject) {
  constexpr std::array<std::string_view, 3> kColorOfWeight = {"trouble", "cost", "remark"};
  std::string items;
  for (const Advice& advice : Advise(subject)) {
    items += fmt::format("<li class=\"{}\"><b>{}</b> {}</li>\n",
                         kColorOfWeight[static_cast<size_t>(advice.weight)], HtmlText(advice.finding),
                         HtmlSentence(advice.remedy));
  }
  return fmt::format("<h2>Advice</h2><ul class=\"card\" id=\"advice\">{}</ul>\n", items);
}

std::string ProblemsSection(const Subject& subject) {
  if (subject.problems.empty()) return "";
  const size_t shown = std::min(subject.problems.size(), kMostProblemsOnPage);
  std::string items;
  for (const std::string& problem : std::span(subject.problems).first(shown))
    items += fmt::format("<li class=\"trouble\">{}</li>\n", HtmlText(problem));
  if (subject.volume.problem_count > shown)
    items += fmt::format("<li>and {} more</li>", subject.volume.problem_count - shown);
  return fmt::format("<h2>Problems</h2><ul class=\"card\" id=\"problems\">{}</ul>\n", items);
}

std::string Draw(const Subject& subject, const Chart& chart) {
  return ChartHtml(chart, subject.record.history,
                   subject.run ? std::optional(subject.run->job_time) : std::nullopt);
}

std::string ChartSection(std::string_view heading, std::string_view cards) {
  return fmt::format("<h2>{}</h2><div class=\"charts\">{}</div>\n", heading, cards);
}

std::string ThroughputSection(const Subject& subject) {
  const History& history = subject.record.history;
  const Chart programs{
      .title = "Programs",
      .unit = Chart::Unit::kBytesPerSecond,
      .curves = {{"read", "read", &history.read_bytes}, {"written", "written", &history.written_bytes}}};
  const Chart backing{
      .title = "Backing directory",
      .unit = Chart::Unit::kBytesPerSecond,
      .curves = {{"fetched", "read", &history.fetched_bytes}, {"landed", "written", &history.landed_bytes}}};
  return ChartSection("Throughput", Draw(subject, programs) + Draw(subject, backing));
}

std::string OperationsSection(const Subject& subject) {
  const History& history = subject.record.history;
  const Chart programs{.title = "Programs",
                       .note = "all that reached tierfs",
                       .unit = Chart::Unit::kPerSecond,
                       .curves = {{"requests", "asked", &history.requests}}};
  const Chart backing{.title = "Backing directory",
                      .note = "besides reads and writes",
                      .unit = Chart::Unit::kPerSecond,
                      .curves = {{"requests", "asked", &history.backing_requests}}};
  return ChartSection("Operations", Draw(subject, programs) + Draw(subject, backing));
}

std::string OccupancySection(const Subject& subject) {
  std::string cards;
  for (const TierHistory& tier : subject.record.history.tiers) {
    std::string note =
        fmt::format("peak {} of {}", FormatSize(tier.peak_bytes), FormatSize(tier.capacity_bytes));
    if (tier.full > Duration())
      note += fmt::format(", full for {} of the run", Percent(subject.ShareOfLife(tier.full)));
    // A curve at the foot of a far larger tier would show nothing.
    const bool is_roomy = tier.peak_bytes < tier.capacity_bytes / 4;
    cards += Draw(subject,
                  {.title = tier.name,
                   .note = note,
                   .whole = is_roomy ? 0 : tier.capacity_bytes,
                   .curves = {{"used", "used", &tier.used_bytes}, {"dirty", "dirty", &tier.dirty_bytes}}});
  }
  return ChartSection("Tier occupancy", cards);
}

std::string CauseTable(const Subject& subject) {
  const meter::Blocked& blocked = subject.record.totals.blocked;
  auto causes = kCauseWords;
  std::ranges::stable_sort(causes, {}, [&](const CauseWords& words) { return -blocked[words.cause]; });
  std::string rows;
  for (const CauseWords& words : causes) {
    const Duration time = blocked[words.cause];
    if (time <= Duration()) continue;
    rows += fmt::format(R"(<tr><td>{}</td><td>{}</td><td>{}</td><td class="bar"><svg role="presentation">)"
                        R"(<rect class="blocked" rx="2" width="{:.1f}%" height="9"/></svg></td></tr>)",
                        words.phrase, FormatDuration(subject.OnEachNode(time)),
                        Percent(subject.ShareOfWork(time)),
                        100 * Seconds(time) / Seconds(blocked[causes.front().cause]));
  }
  return fmt::format(R"(<figure class="card"><figcaption><b>By cause</b><small>{}</small></figcaption>)"
                     R"(<table id="causes">{}</table></figure>)",
                     rows.empty() ? "there was no request" : "", rows);
}

std::string BlockedSection(const Subject& subject) {
  const Chart chart{.title = "Share of the time",
                    .unit = Chart::Unit::kShare,
                    .whole = kNanosecondsPerSecond * subject.record.nodes,
                    .curves = {{"blocked", "blocked", &subject.record.history.blocked_ns}}};
  return ChartSection("Time blocked", Draw(subject, chart) + CauseTable(subject));
}

std::string Footer(const History& history) {
  return fmt::format(
      "<footer>Charts show the mean of each {}. Time counts as blocked while any request is waiting for "
      "tierfs, the kernel's read-ahead included. What the kernel's cache serves is in no "
      "figure but a hit ratio with <i>up to</i>. A heatmap runs from a file's first byte to its last, and is "
      "stronger where bytes were moved "
      "more often.</footer>\n",
      FormatDuration(history.step));
}

}  // namespace

std::string Page(const Subject& subject, std::time_t made_at) {
  std::string html = fmt::format(R"(<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>tierfs report: {}</title><style>{}</style></head><body>
)",
                                 HtmlText(subject.mountpoint), kPageStyle);
  html += Header(subject, made_at) + KeyFigures(subject) + AdviceList(subject) + ProblemsSection(subject);
  html += ThroughputSection(subject) + OperationsSection(subject) + OccupancySection(subject) +
          BlockedSection(subject);
  if (!subject.record.directories.empty())
    html += "<h2>Busiest directories</h2>" + DirectoryTableHtml(subject.record);
  html += "<h2>Hottest files</h2>" + FileTableHtml(subject.record);
  return html + Footer(subject.record.history) + "</body></html>\n";
}

}  // namespace tierfs::insight
