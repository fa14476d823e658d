#include "cli/output/comparison_plot.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "base/units.h"
#include "cli/output/simulation_output.h"

namespace tierfs::cli {
namespace {

using simulator::Comparison;

constexpr double kWidth = 860;
constexpr double kHeight = 440;
constexpr double kLeft = 76;
constexpr double kRight = 660;
constexpr double kTop = 56;
constexpr double kBottom = 380;

// Lines differ in their dashes too, for readers without colour.
constexpr std::array kColours = {"#000000", "#0072b2", "#d55e00", "#009e73", "#cc79a7",
                                 "#e69f00", "#56b4e9", "#777777", "#882255"};
constexpr std::array kDashes = {"none", "9 3", "2 3", "9 3 2 3", "5 5"};

// Every text comes from a name that holds only letters, digits, - and _, so nothing needs escaping.
std::string Label(double x, double y, std::string_view anchor, std::string_view text) {
  return fmt::format("<text x='{:.1f}' y='{:.1f}' text-anchor='{}'>{}</text>\n", x, y, anchor, text);
}

std::string Line(double x1, double y1, double x2, double y2, std::string_view style) {
  return fmt::format("<path d='M{:.1f} {:.1f}L{:.1f} {:.1f}' {}/>\n", x1, y1, x2, y2, style);
}

// One, two or five times a power of ten, that cuts `range` into at most six parts.
double StepFor(double range) {
  const double power = std::pow(10, std::floor(std::log10(range / 6)));
  for (const double factor : {1, 2, 5}) {
    if (range <= 6 * factor * power) return factor * power;
  }
  return 10 * power;
}

// Sizes go by their logarithms, and times from zero.
class Axes {
 public:
  explicit Axes(const Comparison& comparison)
      : sizes_(comparison.sizes), least_(Log(sizes_.front())), span_(Log(sizes_.back()) - least_) {
    double most = 1e-6;
    for (const Comparison::Series& series : comparison.series) {
      for (const simulator::Report& report : series.reports) most = std::max(most, report.job_seconds);
    }
    step_ = StepFor(most);
    steps_ = static_cast<int>(std::ceil(most / step_));
  }

  [[nodiscard]] double X(uint64_t bytes) const {
    return kLeft + ((kRight - kLeft) * (span_ > 0 ? (Log(bytes) - least_) / span_ : 0.5));
  }
  [[nodiscard]] double Y(double seconds) const {
    return kBottom - ((kBottom - kTop) * seconds / (steps_ * step_));
  }

  [[nodiscard]] std::string Draw() const {
    constexpr double kLabelWidth = 56;
    std::string svg;
    for (int step = 0; step <= steps_; ++step) {
      const double y = Y(step * step_);
      svg += Line(kLeft, y, kRight, y, "stroke='#ddd'") +
             Label(kLeft - 8, y + 4, "end", FormatSeconds(step * step_));
    }
    double last_label = -kLabelWidth;
    for (const uint64_t bytes : sizes_) {
      svg += Line(X(bytes), kBottom, X(bytes), kBottom + 5, "stroke='#777'");
      if (X(bytes) - last_label < kLabelWidth) continue;
      last_label = X(bytes);
      svg += Label(last_label, kBottom + 20, "middle", FormatSize(bytes));
    }
    return svg;
  }

 private:
  static double Log(uint64_t bytes) { return std::log2(static_cast<double>(bytes)); }

  std::span<const uint64_t> sizes_;
  double least_;
  double span_;
  double step_ = 1;
  int steps_ = 1;
};

std::string DrawSeries(const Comparison& comparison, size_t index, const Axes& axes) {
  const Comparison::Series& series = comparison.series[index];
  const char* colour = kColours.at(index % kColours.size());
  const std::string style = fmt::format("fill='none' stroke='{}' stroke-width='{}' stroke-dasharray='{}'",
                                        colour, index == 0 ? 3 : 1.5, kDashes.at(index % kDashes.size()));
  std::string points;
  std::string dots;
  for (size_t at = 0; at < comparison.sizes.size(); ++at) {
    const double x = axes.X(comparison.sizes[at]);
    const double y = axes.Y(series.reports[at].job_seconds);
    points += fmt::format("{:.1f},{:.1f} ", x, y);
    dots += fmt::format("<circle cx='{:.1f}' cy='{:.1f}' r='2.5' fill='{}'/>\n", x, y, colour);
  }
  const double key = kTop + (22 * static_cast<double>(index + 1));
  return fmt::format("<polyline points='{}' {}/>\n", points, style) + dots +
         Line(kRight + 24, key, kRight + 60, key, style) +
         Label(kRight + 68, key + 4, "start", LabelOf(series));
}

}  // namespace

std::string ComparisonSvg(const simulator::Setup& setup, const Comparison& comparison) {
  const Axes axes(comparison);
  const std::string answer = DescribeEnough(setup, comparison);
  std::string svg = fmt::format(
      "<svg xmlns='http://www.w3.org/2000/svg' width='{0}' height='{1}' viewBox='0 0 {0} {1}' "
      "font-family='sans-serif' font-size='13'>\n<title>{2}</title>\n<rect width='100%' height='100%' "
      "fill='#fff'/>\n"
      "<g font-weight='bold'>{3}</g>\n",
      kWidth, kHeight, answer, Label(16, 24, "start", answer));
  svg += axes.Draw() + Label(16, kTop - 12, "start", "Time of the job") +
         Label(kRight + 24, kTop, "start", "Policy, eviction") +
         Label((kLeft + kRight) / 2, kBottom + 44, "middle", "Size of " + setup.tiers.front().name);
  if (const uint64_t enough = comparison.enough_bytes;
      enough >= comparison.sizes.front() && enough <= comparison.sizes.back()) {
    svg += Line(axes.X(enough), kTop, axes.X(enough), kBottom, "stroke='#777' stroke-dasharray='3 3'") +
           Label(axes.X(enough), kTop - 4, "middle", "enough");
  }
  // The setup's own line is drawn last, on top.
  for (size_t index = comparison.series.size(); index-- > 0;) svg += DrawSeries(comparison, index, axes);
  return svg + "</svg>\n";
}

}  // namespace tierfs::cli
