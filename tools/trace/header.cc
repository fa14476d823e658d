#include "tools/trace/header.h"

#include <algorithm>

#include "tools/trace/cells.h"
#include "tools/trace/numbers.h"
#include "tools/trace/refusal.h"

namespace tierfs::trace {
namespace {

// The comma comes last, since the others' files may have it inside numbers.
constexpr std::string_view kSeparators = "\t;|,";
constexpr uint64_t kMostTitleLines = 100;

// One line, cut at one separator, taken for the header.
struct Attempt {
  Header header;
  uint64_t line = 0;
  size_t found = 0;       // Columns found by name.
  std::string missing;    // The first that was not,
  Field lacking = kTime;  // and its field.
  std::string doubled;    // One that was found twice.
};

void Locate(Field field, const std::string& column, bool optional, Attempt& attempt) {
  const std::vector<std::string>& names = attempt.header.names;
  std::vector<size_t>& cells = attempt.header.cells[field];
  if (const std::optional<uint64_t> position = ParseNumber(column)) {
    cells.push_back(*position - 1);
  } else if (const auto name = std::ranges::find(names, column); name != names.end()) {
    cells.push_back(name - names.begin());
    ++attempt.found;
    if (std::ranges::count(names, column) > 1) attempt.doubled = column;
  } else if (!optional && attempt.missing.empty()) {
    attempt.missing = column;
    attempt.lacking = field;
  }
}

Attempt Match(const Cells& cells, const Columns& columns, uint64_t line) {
  Attempt attempt{.header = {.separator = cells.separator(), .names = AsNames(cells.all())}, .line = line};
  for (size_t field = 0; field < columns.sources.size(); ++field) {
    const Columns::Source& source = columns.sources[field];
    for (const std::string& column : source.columns) {
      Locate(static_cast<Field>(field), column, source.optional, attempt);
    }
  }
  return attempt;
}

bool GoesByName(const Columns& columns) {
  return std::ranges::any_of(columns.sources, [](const Columns::Source& source) {
    return !source.optional && !std::ranges::all_of(source.columns, [](const std::string& column) {
      return ParseNumber(column).has_value();
    });
  });
}

// With positions alone, the first row is the first line with a number or an op where one belongs. One is
// enough, so that a damaged row is reported and not taken for a title.
bool IsRow(const Header& header, const Columns& columns) {
  if (header.names.size() < 2) return false;
  return std::ranges::any_of(std::array{kTime, kOp, kOffset, kSize}, [&](Field field) {
    const std::vector<size_t>& cells = header.cells[field];
    if (cells.empty() || cells.front() >= header.names.size()) return false;
    const std::string& cell = header.names[cells.front()];
    return field == kOp ? columns.VerbOf(cell).has_value()
                        : Numbers(/*comma_separated=*/false).Real(cell).ok();
  });
}

Error NoHeader(const Lines& lines, const Attempt& best, bool by_name) {
  if (!by_name) {
    return lines.At(0,
                    Refusal("no row has numbers where --columns puts them; count positions from 1, in cells "
                            "that commas, semicolons or tabs separate"));
  }
  if (best.found == 0) {
    return lines.At(0, Refusal("no header has a column {}; start with the line time,op,path,offset,size, or "
                               "give --columns the name or position of each of those",
                               Shown(best.missing)));
  }
  return lines.At(best.line, Refusal("the header has no column {0}; add it, or use --columns {1}=COLUMN or "
                                     "{1}:=VALUE",
                                     Shown(best.missing), kFieldNames[best.lacking]));
}

// Refuses the header of a later format, which has a column tierfs_format_N.
Result<> CheckFormat(const std::vector<std::string>& names) {
  constexpr std::string_view kMarker = "tierfs_format_";
  for (const std::string_view name : names) {
    if (!name.starts_with(kMarker) || name.substr(kMarker.size()) == "1") continue;
    return Refusal("this trace has format {}, and this tierfs reads format 1; use a newer tierfs",
                   Shown(name.substr(kMarker.size())));
  }
  return {};
}

}  // namespace

std::vector<std::string> AsNames(const std::vector<std::string_view>& cells) {
  std::vector<std::string> names;
  names.reserve(cells.size());
  for (const std::string_view cell : cells) names.push_back(Lowercase(Trim(cell)));
  if (names.front().starts_with('#')) names.front() = std::string(Trim(names.front().substr(1)));
  return names;
}

Result<Header> FindHeader(Lines& lines, const Columns& columns) {
  const bool by_name = GoesByName(columns);
  Attempt best;
  std::string_view line;
  while (lines.number() < kMostTitleLines && TRY(lines.Next(line))) {
    for (const char separator : kSeparators) {
      Cells cells(separator);
      if (!cells.Cut(line, nullptr)) continue;
      Attempt attempt = Match(cells, columns, lines.number());
      if (const Result<> known = CheckFormat(attempt.header.names); !known) {
        if (cells.all().size() > 1) return lines.At(attempt.line, known.error());
      }
      if (!by_name && !line.starts_with('#') && IsRow(attempt.header, columns)) {
        lines.Repeat();
        attempt.header.names.clear();
        return attempt.header;
      }
      if (by_name && attempt.missing.empty()) {
        if (attempt.doubled.empty()) return attempt.header;
        return lines.At(attempt.line, Refusal("two columns are named {}; rename one, or give --columns its "
                                              "position",
                                              Shown(attempt.doubled)));
      }
      if (best.line == 0 || attempt.found > best.found) best = std::move(attempt);
    }
  }
  return NoHeader(lines, best, by_name);
}

}  // namespace tierfs::trace
