#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "cli/report/history/history.h"

namespace tierfs::insight {

// Series over the time of a mount.
struct Chart {
  enum class Unit : uint8_t { kBytes, kBytesPerSecond, kPerSecond, kShare };
  struct Curve {
    std::string_view label;
    std::string_view color;  // A class of the page's style.
    const Series* values = nullptr;
  };

  std::string title;  // Any bytes.
  std::string note;   // Likewise.
  Unit unit = Unit::kBytes;
  uint64_t whole = 0;  // The value at the top. Zero: a round one above the largest.
  std::vector<Curve> curves;
};

// An HTML figure with inline SVG. The time from `drain_from` on is shaded.
std::string ChartHtml(const Chart& chart, const History& history, std::optional<Duration> drain_from);

}  // namespace tierfs::insight
