#include "cli/report/chart.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "base/bytes.h"
#include "base/units.h"
#include "cli/report/html.h"
#include "cli/report/plot.h"
#include "cli/report/words.h"

namespace tierfs::insight {
namespace {

constexpr Point kChartSize = {520, 150};
constexpr int kMostLevels = 4;
constexpr int kMostTimeSteps = 7;

// Longer times get round numbers of minutes or hours.
Axis TimeAxis(Duration length) {
  const double most = std::max(Seconds(length), 1e-3);
  const double least_step = most / kMostTimeSteps;
  double unit = least_step > 12 ? 60 : 1;
  if (least_step > 12 * 60) unit *= 60;
  return EvenAxis(most, unit * RoundStep(least_step / unit),
                  [](double seconds) { return FormatDuration(Duration(std::llround(seconds * 1e9))); });
}

Axis ValueAxis(const Chart& chart) {
  const auto label = [&chart](double value) -> std::string {
    if (value == 0) return "0";
    if (chart.unit == Chart::Unit::kShare) return Percent(value / static_cast<double>(chart.whole));
    if (chart.unit == Chart::Unit::kPerSecond) return fmt::format("{:.0f}/s", value);
    return chart.unit == Chart::Unit::kBytes ? FormatSize(static_cast<uint64_t>(value)) : FormatRate(value);
  };
  if (const auto whole = static_cast<double>(chart.whole); whole != 0)
    return EvenAxis(whole, whole / kMostLevels, label);
  const bool counts = chart.unit == Chart::Unit::kPerSecond;
  double most = kMostLevels * (counts ? 1 : kKiB);
  for (const Chart::Curve& curve : chart.curves) {
    for (const uint64_t value : *curve.values) most = std::max(most, static_cast<double>(value));
  }
  const double step =
      counts ? RoundStep(most / kMostLevels) : std::exp2(std::ceil(std::log2(most / kMostLevels)));
  return EvenAxis(std::ceil(most / step) * step, step, label);
}

// As stairs, since each value is the mean of its step.
std::string Stairs(const Plot& plot, const Chart::Curve& curve, double step_seconds) {
  const Series& values = *curve.values;
  std::string path = fmt::format("M{} {}", plot.top_left.x, plot.bottom_right.y);
  for (size_t at = 0; at < values.size(); ++at) {
    if (at + 1 < values.size() && values[at + 1] == values[at]) continue;
    const Point end =
        plot.Place({step_seconds * static_cast<double>(at + 1), static_cast<double>(values[at])});
    path += fmt::format("V{:.1f}H{:.1f}", end.y, end.x);
  }
  return fmt::format("<path class='curve {}' d='{}V{}'/>", curve.color, path, plot.bottom_right.y);
}

std::string DrainShade(const Plot& plot, Duration from) {
  constexpr double kRoomForLabel = 16;
  const Point start = plot.Place({Seconds(from), plot.y.most});
  const Point end = plot.bottom_right;
  return fmt::format("<rect class='drain' x='{:.1f}' y='{}' width='{:.1f}' height='{}'/>", start.x, start.y,
                     end.x - start.x, end.y - start.y) +
         (end.x - start.x < kRoomForLabel ? "" : SvgText({end.x, start.y - 4}, "end", "drain"));
}

}  // namespace

std::string ChartHtml(const Chart& chart, const History& history, std::optional<Duration> drain_from) {
  const Plot plot{
      {66, 14}, {kChartSize.x - 14, kChartSize.y - 20}, TimeAxis(history.length), ValueAxis(chart)};
  std::string keys;
  std::string svg = (drain_from ? DrainShade(plot, *drain_from) : "") + plot.Axes();
  for (const Chart::Curve& curve : chart.curves) {
    keys += fmt::format(R"(<span class="key {}">{}</span>)", curve.color, curve.label);
    svg += Stairs(plot, curve, Seconds(history.step));
  }
  return fmt::format(R"(<figure class="card"><figcaption><b>{0}</b><small>{1}</small>{2}</figcaption>)"
                     R"(<svg viewBox="0 0 {3} {4}" role="img" aria-label="{0} over time">{5}</svg></figure>)"
                     "\n",
                     HtmlText(chart.title), HtmlText(chart.note), keys, kChartSize.x, kChartSize.y, svg);
}

}  // namespace tierfs::insight
