#include "cli/output/comparison_plot.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "base/units.h"
#include "cli/output/simulation_output.h"
#include "cli/report/html.h"
#include "cli/report/plot.h"

namespace tierfs::cli {
namespace {

using insight::Axis, insight::Plot, insight::Point, insight::SvgLine, insight::SvgText;
using simulator::Comparison;

constexpr Point kTopLeft = {76, 56};
constexpr Point kBottomRight = {660, 380};

// Lines differ in their dashes too, for readers without colour.
constexpr std::array kColours = {"#000000", "#0072b2", "#d55e00", "#009e73", "#cc79a7",
                                 "#e69f00", "#56b4e9", "#777777", "#882255"};
constexpr std::array kDashes = {"none", "9 3", "2 3", "9 3 2 3", "5 5"};

// Sizes go by their logarithms.
Axis SizeAxis(const Comparison& comparison) {
  std::vector<double> marks;
  marks.reserve(comparison.sizes.size());
  for (const uint64_t bytes : comparison.sizes) marks.push_back(std::log2(bytes));
  return {marks.front(), marks.back(), marks,
          [](double mark) { return FormatSize(static_cast<uint64_t>(std::round(std::exp2(mark)))); }};
}

Axis JobTimeAxis(const Comparison& comparison) {
  double most = 1e-6;
  for (const Comparison::Series& series : comparison.series) {
    for (const simulator::Report& report : series.reports) most = std::max(most, report.job_seconds);
  }
  const double step = insight::RoundStep(most / 6);
  return insight::EvenAxis(std::ceil(most / step) * step, step, FormatSeconds);
}

std::string DrawSeries(const Plot& plot, const Comparison::Series& series, size_t index) {
  const char* colour = kColours.at(index % kColours.size());
  const std::string style = fmt::format("fill='none' stroke='{}' stroke-width='{}' stroke-dasharray='{}'",
                                        colour, index == 0 ? 3 : 1.5, kDashes.at(index % kDashes.size()));
  std::string points;
  std::string dots;
  for (size_t at = 0; at < series.reports.size(); ++at) {
    const auto [x, y] = plot.Place({plot.x.marks[at], series.reports[at].job_seconds});
    points += fmt::format("{:.1f},{:.1f} ", x, y);
    dots += fmt::format("<circle cx='{:.1f}' cy='{:.1f}' r='2.5' fill='{}'/>\n", x, y, colour);
  }
  const Point key = {kBottomRight.x + 24, kTopLeft.y + (22 * static_cast<double>(index + 1))};
  return fmt::format("<polyline points='{}' {}/>\n", points, style) + dots +
         SvgLine(key, {key.x + 36, key.y}, style) +
         SvgText({key.x + 44, key.y + 4}, "start", LabelOf(series));
}

}  // namespace

std::string ComparisonSvg(const simulator::Setup& setup, const Comparison& comparison) {
  const Plot plot{kTopLeft, kBottomRight, SizeAxis(comparison), JobTimeAxis(comparison)};
  const std::string answer = DescribeEnough(setup, comparison);
  std::string svg = fmt::format(
      "<svg xmlns='http://www.w3.org/2000/svg' width='860' height='440' viewBox='0 0 860 440' "
      "font-family='sans-serif' font-size='13'>\n<title>{}</title>\n"
      "<rect width='100%' height='100%' fill='#fff'/>\n<g font-weight='bold'>{}</g>\n",
      insight::HtmlText(answer), SvgText({16, 24}, "start", answer));
  svg += plot.Axes() + SvgText({16, kTopLeft.y - 12}, "start", "Time of the job") +
         SvgText({kBottomRight.x + 24, kTopLeft.y}, "start", "Policy, eviction") +
         SvgText({(kTopLeft.x + kBottomRight.x) / 2, kBottomRight.y + 44}, "middle",
                 "Size of " + setup.tiers.front().name);
  if (const uint64_t enough = comparison.enough_bytes;
      enough >= comparison.sizes.front() && enough <= comparison.sizes.back()) {
    const Point top = plot.Place({std::log2(enough), plot.y.most});
    svg += SvgLine(top, {top.x, kBottomRight.y}, "stroke='#777' stroke-dasharray='3 3'") +
           SvgText({top.x, top.y - 4}, "middle", "enough");
  }
  // The setup's own line is drawn last, on top.
  for (size_t index = comparison.series.size(); index-- > 0;)
    svg += DrawSeries(plot, comparison.series[index], index);
  return svg + "</svg>\n";
}

}  // namespace tierfs::cli
