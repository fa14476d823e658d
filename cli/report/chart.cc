#include "cli/report/chart.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <bit>

#include "base/bytes.h"
#include "base/units.h"
#include "cli/report/html.h"
#include "cli/report/words.h"

namespace tierfs::insight {
namespace {

constexpr double kChartWidth = 520;
constexpr double kChartHeight = 150;
constexpr double kPlotLeft = 66;
constexpr double kPlotRight = kChartWidth - 14;
constexpr double kPlotTop = 14;
constexpr double kPlotBottom = kChartHeight - 20;
constexpr int kMostLevels = 4;
constexpr int kMostTimeMarks = 7;

Duration TimeBetweenMarks(Duration length) {
  constexpr std::array<int64_t, 22> kRoundMilliseconds = {
      1,     2,      5,      10,     20,      50,      100,     200,       500,       1'000,     2'000,
      5'000, 10'000, 30'000, 60'000, 120'000, 300'000, 600'000, 1'800'000, 3'600'000, 7'200'000, 21'600'000};
  Duration between{};
  for (const int64_t milliseconds : kRoundMilliseconds) {
    between = std::chrono::milliseconds(milliseconds);
    if (length / between < kMostTimeMarks) break;
  }
  while (length / between >= kMostTimeMarks) between *= 2;
  return between;
}

// The next of 1, 2, 5, 10, 20 and so on.
uint64_t RoundCount(uint64_t count) {
  uint64_t power = 1;
  while (power <= count / 10) power *= 10;
  for (const uint64_t digit : {1, 2, 5}) {
    if (count <= digit * power) return digit * power;
  }
  return 10 * power;
}

class Plot {
 public:
  Plot(const Chart& chart, const History& history) : chart_(chart), history_(history) {
    if (chart.whole != 0) {
      top_ = static_cast<double>(chart.whole);
      return;
    }
    const bool counts = chart.unit == Chart::Unit::kPerSecond;
    uint64_t largest = kMostLevels * (counts ? 1 : kKiB);
    for (const Chart::Curve& curve : chart.curves) {
      for (const uint64_t value : *curve.values) largest = std::max(largest, value);
    }
    const uint64_t least_between = ((largest - 1) / kMostLevels) + 1;
    const uint64_t between = counts ? RoundCount(least_between) : std::bit_ceil(least_between);
    levels_ = static_cast<int>(((largest - 1) / between) + 1);
    top_ = levels_ * static_cast<double>(between);
  }

  [[nodiscard]] std::string Axes() const {
    std::string svg;
    for (int level = 0; level <= levels_; ++level) {
      const double value = top_ * level / levels_;
      svg += fmt::format(
          R"(<path class="grid" d="M{} {:.1f}H{}"/><text x="{}" y="{:.1f}" text-anchor="end">{}</text>)",
          kPlotLeft, Y(value), kPlotRight, kPlotLeft - 7, Y(value) + 3.5, level == 0 ? "0" : Describe(value));
    }
    const Duration between = TimeBetweenMarks(history_.length);
    for (Duration time{}; time <= history_.length; time += between) {
      svg += fmt::format(
          R"(<path class="grid" d="M{0:.1f} {1}v4"/><text x="{0:.1f}" y="{2}" text-anchor="middle">{3}</text>)",
          X(time), kPlotBottom, kChartHeight - 4, FormatDuration(time));
    }
    return svg;
  }

  // As stairs, since each value is the mean of its step.
  [[nodiscard]] std::string Stairs(const Chart::Curve& curve) const {
    const Series& values = *curve.values;
    std::string path = fmt::format("M{} {}", kPlotLeft, kPlotBottom);
    for (size_t at = 0; at < values.size(); ++at) {
      if (at + 1 < values.size() && values[at + 1] == values[at]) continue;
      path += fmt::format("V{:.1f}H{:.1f}", Y(static_cast<double>(values[at])),
                          X(history_.step * static_cast<int64_t>(at + 1)));
    }
    return fmt::format(R"(<path class="curve {}" d="{}V{}"/>)", curve.color, path, kPlotBottom);
  }

  [[nodiscard]] std::string Drain(Duration from) const {
    constexpr double kRoomForLabel = 16;
    const double width = kPlotRight - X(from);
    std::string svg = fmt::format(R"(<rect class="drain" x="{:.1f}" y="{}" width="{:.1f}" height="{}"/>)",
                                  X(from), kPlotTop, width, kPlotBottom - kPlotTop);
    if (width < kRoomForLabel) return svg;
    return svg +
           fmt::format(R"(<text x="{}" y="{}" text-anchor="end">drain</text>)", kPlotRight, kPlotTop - 4);
  }

 private:
  [[nodiscard]] double X(Duration time) const {
    const double share = time < history_.length ? Seconds(time) / Seconds(history_.length) : 1;
    return kPlotLeft + (share * (kPlotRight - kPlotLeft));
  }
  [[nodiscard]] double Y(double value) const {
    return kPlotBottom - (std::min(value / top_, 1.0) * (kPlotBottom - kPlotTop));
  }
  [[nodiscard]] std::string Describe(double value) const {
    if (chart_.unit == Chart::Unit::kShare) return Percent(value / top_);
    if (chart_.unit == Chart::Unit::kPerSecond) return fmt::format("{:.0f}/s", value);
    return chart_.unit == Chart::Unit::kBytes ? FormatSize(static_cast<uint64_t>(value)) : FormatRate(value);
  }

  const Chart& chart_;
  const History& history_;
  double top_ = 1;
  int levels_ = kMostLevels;
};

}  // namespace

std::string ChartHtml(const Chart& chart, const History& history, std::optional<Duration> drain_from) {
  const Plot plot(chart, history);
  std::string keys;
  std::string svg = (drain_from ? plot.Drain(*drain_from) : "") + plot.Axes();
  for (const Chart::Curve& curve : chart.curves) {
    keys += fmt::format(R"(<span class="key {}">{}</span>)", curve.color, curve.label);
    svg += plot.Stairs(curve);
  }
  return fmt::format(R"(<figure class="card"><figcaption><b>{0}</b><small>{1}</small>{2}</figcaption>)"
                     R"(<svg viewBox="0 0 {3} {4}" role="img" aria-label="{0} over time">{5}</svg></figure>)"
                     "\n",
                     HtmlText(chart.title), HtmlText(chart.note), keys, kChartWidth, kChartHeight, svg);
}

}  // namespace tierfs::insight
