#pragma once

#include <functional>
#include <string>
#include <string_view>
#include <vector>

// The scales, axes and labels of every plot, as SVG. `style` is more attributes. A text may be any bytes.

namespace tierfs::insight {

struct Point {
  double x = 0;
  double y = 0;
};

std::string SvgText(Point at, std::string_view anchor, std::string_view text);
std::string SvgLine(Point from, Point to, std::string_view style);

struct Axis {
  double least = 0;
  double most = 0;
  std::vector<double> marks;
  std::function<std::string(double)> label;
};

// From zero to `most`, with a mark at each multiple of `step`.
Axis EvenAxis(double most, double step, std::function<std::string(double)> label);
// The first of 1, 2 and 5 times a power of ten that is at least `least`.
double RoundStep(double least);

// Two axes on a rectangle. A value beyond an axis is placed at its end.
struct Plot {
  [[nodiscard]] Point Place(Point value) const;
  [[nodiscard]] std::string Axes() const;

  Point top_left;
  Point bottom_right;
  Axis x;
  Axis y;
};

}  // namespace tierfs::insight
