#include <algorithm>

#include "fs/tracing/path_cell.h"
#include "tools/trace/cells.h"
#include "tools/trace/formats.h"
#include "tools/trace/header.h"
#include "tools/trace/numbers.h"
#include "tools/trace/refusal.h"

namespace tierfs::trace {
namespace {

// A thread may have a name instead of a number. This is FNV-1a.
uint32_t ThreadOf(std::string_view cell) {
  const std::optional<uint64_t> number = cell.empty() ? 0 : ParseNumber(cell);
  if (number && *number <= UINT32_MAX) return static_cast<uint32_t>(*number);
  uint32_t hash = 2166136261U;
  for (const char byte : cell) hash = (hash ^ static_cast<unsigned char>(byte)) * 16777619U;
  return hash;
}

class CsvReader final : public Reader {
 public:
  CsvReader(Lines lines, Columns columns, Header header)
      : lines_(std::move(lines)),
        columns_(std::move(columns)),
        header_(std::move(header)),
        cells_(header_.separator),
        numbers_(header_.separator == ',') {
    for (const std::vector<size_t>& cells : header_.cells) {
      for (const size_t cell : cells) fewest_cells_ = std::max(fewest_cells_, cell + 1);
    }
  }

  Result<bool> Next(Access& access) override {
    std::string_view line;
    while (TRY(lines_.Next(line))) {
      const uint64_t number = lines_.number();
      if (const Result<> cut = cells_.Cut(line, &lines_); !cut) return lines_.At(number, cut.error());
      const Result<bool> got = Read(access);
      if (got && *got) return true;
      if (!got && !IsFiller()) return lines_.At(number, got.error());
    }
    return false;
  }

  [[nodiscard]] uint64_t line() const override { return lines_.number(); }

 private:
  // False for a row that moves no data.
  Result<bool> Read(Access& access) {
    TRY(CheckWidth());
    const std::optional<Verb> verb = columns_.VerbOf(Cell(kOp));
    if (!verb) {
      return Refusal(
          "op {} is neither read nor write; mend the row, or list the word in --columns with read=, "
          "write= or skip=",
          Shown(Cell(kOp)));
    }
    if (*verb == Verb::kSkip) return false;
    access.op = *verb == Verb::kRead ? Access::Op::kRead : Access::Op::kWrite;
    access.seconds = TRY(SinceStart(TRY(Seconds(kTime))));
    access.offset = TRY(Bytes(kOffset));
    access.size = TRY(Bytes(kSize));
    access.duration_seconds = Cell(kDuration).empty() ? 0 : TRY(Seconds(kDuration));
    access.thread = ThreadOf(Cell(kThread));
    access.path = Path();
    if (access.path.empty()) return Refusal("the path is empty; fill it in or remove the row");
    TRY(CheckLimits(access));
    return true;
  }

  // An empty row, a comment, or the header again, as in files that were joined.
  [[nodiscard]] bool IsFiller() const {
    const size_t filled = cells_.CountFilled();
    return filled == 0 || cells_.all().front().starts_with("# ") ||
           (filled == 1 && cells_.all().front().starts_with('#')) || AsNames(cells_.all()) == header_.names;
  }

  [[nodiscard]] Result<> CheckWidth() const {
    const size_t count = cells_.all().size();
    if (count < fewest_cells_) {
      return Refusal("this row has {} and needs {}; complete or remove it", Counted(count, "cell"),
                     fewest_cells_);
    }
    const size_t most = std::max(header_.names.size(), fewest_cells_);
    if (header_.names.empty() || count <= most || cells_.CountFilled() <= most) return {};
    return Refusal(
        "this row has {} cells and the header {}; put quotes around a path or a number that holds {}", count,
        header_.names.size(), Shown(std::string(1, header_.separator)));
  }

  [[nodiscard]] std::string_view Cell(Field field) const {
    const std::vector<size_t>& cells = header_.cells[field];
    return cells.empty() ? std::string_view(columns_.sources[field].constant) : cells_.all()[cells.front()];
  }

  Result<double> Seconds(Field field) {
    const Result<double> count = numbers_.Real(Cell(field));
    if (!count) return Refusal("{} {}", kFieldNames[field], count.error().Message());
    const uint64_t unit = columns_.sources[field].unit;
    return unit == kSecondNanoseconds ? *count : *count * static_cast<double>(unit) / kSecondNanoseconds;
  }

  Result<uint64_t> Bytes(Field field) {
    const Result<uint64_t> count = numbers_.Whole(Cell(field));
    if (!count) return Refusal("{} {}", kFieldNames[field], count.error().Message());
    uint64_t bytes = 0;
    return __builtin_mul_overflow(*count, columns_.sources[field].unit, &bytes) ? UINT64_MAX : bytes;
  }

  // Times since an epoch count from the first row.
  Result<double> SinceStart(double seconds) {
    constexpr double kCalendarFromSeconds = 1e8;
    constexpr size_t kLengthToTheSecond = 11;  // 1.700000001
    const size_t exponent = seconds < kCalendarFromSeconds ? SIZE_MAX : Cell(kTime).find('E');
    if (exponent < kLengthToTheSecond) {
      return Refusal("time {} was rounded by a spreadsheet; save it with all of its digits",
                     Shown(Cell(kTime)));
    }
    if (!start_seconds_) start_seconds_ = seconds >= kCalendarFromSeconds ? seconds : 0;
    return std::max(seconds - *start_seconds_, 0.0);
  }

  std::string_view Path() {
    const std::vector<size_t>& cells = header_.cells[kPath];
    if (cells.size() <= 1) return PathFromCell(Cell(kPath), path_);
    path_.clear();
    for (const size_t cell : cells) path_.append(cells_.all()[cell]).push_back('/');
    path_.pop_back();
    return path_;
  }

  Lines lines_;
  const Columns columns_;
  const Header header_;
  Cells cells_;
  Numbers numbers_;
  size_t fewest_cells_ = 0;
  std::optional<double> start_seconds_;
  std::string path_;
};

}  // namespace

Result<std::unique_ptr<Reader>> OpenCsv(Lines lines, Columns columns) {
  Header header = TRY(FindHeader(lines, columns));
  return std::unique_ptr<Reader>(
      std::make_unique<CsvReader>(std::move(lines), std::move(columns), std::move(header)));
}

}  // namespace tierfs::trace
