#include "cli/output/heat_output.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <map>

#include "base/text.h"
#include "base/units.h"
#include "cli/output/text_output.h"

namespace tierfs::cli {
namespace {

using Segment = fs::FileHeat::Segment;

constexpr size_t kCellsPerRow = 64;
constexpr size_t kMostRows = 16;
constexpr size_t kMostRanked = 40;
constexpr char kNothing = '.';

struct Cell {
  double score = 0;  // Of its hottest segment.
  std::map<std::string_view, uint64_t> tier_bytes;
};

// Gives each tier a letter: its first, unless another has that.
class TierMarks {
 public:
  char For(const Cell& cell) {
    if (cell.tier_bytes.empty()) return kNothing;
    const std::string_view tier =
        std::ranges::max_element(cell.tier_bytes, {}, [](const auto& held) { return held.second; })->first;
    const auto known = static_cast<size_t>(std::ranges::find(names_, tier) - names_.begin());
    if (known < names_.size()) return marks_[known];
    const std::string choices = Printable(tier).substr(0, 1) + "ABCDEFGHIJKLMNOPQRSTUVWXYZ";
    const size_t free = choices.find_first_not_of(marks_);
    names_.push_back(tier);
    marks_ += free == std::string::npos ? '?' : choices[free];
    return marks_.back();
  }

  [[nodiscard]] std::string Legend() const {
    std::string legend;
    for (size_t index = 0; index < names_.size(); ++index)
      legend += fmt::format("{} {}, ", marks_[index], Printable(names_[index]));
    return fmt::format("{}{} none", legend, kNothing);
  }

 private:
  std::vector<std::string_view> names_;
  std::string marks_;
};

char HeatMark(double score, double hottest) {
  if (score <= 0) return kNothing;
  return static_cast<char>('0' + static_cast<int>(std::clamp(std::ceil(9 * (score / hottest)), 1.0, 9.0)));
}

std::vector<Cell> CellsOf(const fs::FileHeat& file, uint64_t cell_bytes) {
  std::vector<Cell> cells(((file.size - 1) / cell_bytes) + 1);
  for (const Segment& segment : file.segments) {
    Cell& cell = cells[std::min<uint64_t>(segment.offset / cell_bytes, cells.size() - 1)];
    cell.score = std::max(cell.score, segment.score);
    if (!segment.tier.empty()) cell.tier_bytes[segment.tier] += segment.length;
  }
  return cells;
}

std::string DescribeHeat(const Segment& hottest) {
  if (hottest.score <= 0) return fmt::format("{} none", kNothing);
  return fmt::format("1 to 9, {} none; the hottest is at {}, with score {:.3g} from {}", kNothing,
                     FormatSize(hottest.offset), hottest.score, Counted(hottest.references, "reference"));
}

}  // namespace

std::string HeatmapText(const fs::FileHeat& file) {
  std::string text = fmt::format("{}: {}", Printable(file.path), FormatSize(file.size));
  if (file.segments.empty() || file.size == 0) return text + "; no heat, and in no tier\n";
  uint64_t cell_bytes = kMiB;
  while ((file.size - 1) / cell_bytes >= kCellsPerRow * kMostRows) cell_bytes *= 2;
  text += fmt::format("; a cell is {}\n\n", FormatSize(cell_bytes));

  const Segment& hottest = *std::ranges::max_element(file.segments, {}, &Segment::score);
  const std::vector<Cell> cells = CellsOf(file, cell_bytes);
  TierMarks marks;
  for (size_t first = 0; first < cells.size(); first += kCellsPerRow) {
    std::string heat;
    std::string tiers;
    for (const Cell& cell : std::span(cells).subspan(first, std::min(kCellsPerRow, cells.size() - first))) {
      heat += HeatMark(cell.score, hottest.score);
      tiers += marks.For(cell);
    }
    text += fmt::format("{:>9} heat {}\n{:>9} tier {}\n", FormatSize(first * cell_bytes), heat, "", tiers);
  }
  return text + fmt::format("\nheat: {}\ntier: {}\n", DescribeHeat(hottest), marks.Legend());
}

std::string RankingText(const Ranking& ranking) {
  if (ranking.files.empty()) return Printable(ranking.path) + ": no files\n";
  std::string text = fmt::format("{:>10} {:>10}  file\n", "score", "size");
  for (const RankedFile& file : std::span(ranking.files).first(std::min(kMostRanked, ranking.files.size()))) {
    text += Printable(fmt::format("{:>10.2f} {:>10}  {} ({})", file.score, FormatSize(file.size), file.path,
                                  DescribePlaces(file.tier_bytes, ranking.tier_names)));
    text += '\n';
  }
  if (ranking.files.size() > kMostRanked)
    text += fmt::format("and {} more; --json lists them all\n", ranking.files.size() - kMostRanked);
  return text;
}

}  // namespace tierfs::cli
