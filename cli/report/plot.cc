#include "cli/report/plot.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "cli/report/html.h"

namespace tierfs::insight {

std::string SvgText(Point at, std::string_view anchor, std::string_view text) {
  return fmt::format("<text x='{:.1f}' y='{:.1f}' text-anchor='{}'>{}</text>\n", at.x, at.y, anchor,
                     HtmlText(text));
}

std::string SvgLine(Point from, Point to, std::string_view style) {
  return fmt::format("<path d='M{:.1f} {:.1f}L{:.1f} {:.1f}' {}/>\n", from.x, from.y, to.x, to.y, style);
}

Axis EvenAxis(double most, double step, std::function<std::string(double)> label) {
  Axis axis{.most = most, .label = std::move(label)};
  for (int count = 0; count * step <= most; ++count) axis.marks.push_back(count * step);
  return axis;
}

double RoundStep(double least) {
  const double power = std::pow(10, std::floor(std::log10(least)));
  for (const double factor : {1, 2, 5}) {
    if (least <= factor * power) return factor * power;
  }
  return 10 * power;
}

Point Plot::Place(Point value) const {
  const auto share = [](const Axis& axis, double at) {
    return axis.most > axis.least ? std::min((at - axis.least) / (axis.most - axis.least), 1.0) : 0.5;
  };
  return {std::lerp(top_left.x, bottom_right.x, share(x, value.x)),
          std::lerp(bottom_right.y, top_left.y, share(y, value.y))};
}

std::string Plot::Axes() const {
  constexpr double kLabelWidth = 56;
  std::string svg;
  for (const double mark : y.marks) {
    const double level = Place({x.least, mark}).y;
    svg += SvgLine({top_left.x, level}, {bottom_right.x, level}, "class='grid' stroke='#ddd'") +
           SvgText({top_left.x - 7, level + 4}, "end", y.label(mark));
  }
  double last_label = -kLabelWidth;
  for (const double mark : x.marks) {
    const Point foot = Place({mark, y.least});
    svg += SvgLine(foot, {foot.x, foot.y + 4}, "class='grid' stroke='#777'");
    if (foot.x - last_label < kLabelWidth) continue;
    last_label = foot.x;
    svg += SvgText({foot.x, foot.y + 17}, "middle", x.label(mark));
  }
  return svg;
}

}  // namespace tierfs::insight
