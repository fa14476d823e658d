#include "tools/trace/columns.h"

#include <algorithm>

#include "base/units.h"
#include "tools/trace/numbers.h"
#include "tools/trace/refusal.h"

namespace tierfs::trace {
namespace {

constexpr size_t kNone = std::string_view::npos;
constexpr std::array<std::string_view, 3> kVerbNames = {"read", "write", "skip"};

bool IsTime(Field field) { return field == kTime || field == kDuration; }

Result<uint64_t> ParseUnit(Field field, std::string_view text) {
  constexpr uint64_t kSectorBytes = 512;
  std::string unit = Lowercase(Trim(text));
  if (!IsTime(field) && (unit == "sector" || unit == "sectors")) return kSectorBytes;
  if (unit.find_first_of("0123456789") != 0) unit.insert(0, "1");
  if (IsTime(field)) {
    const Result<Duration> tick = ParseDuration(unit);
    if (tick && tick->count() > 0 && !ParseNumber(unit)) return static_cast<uint64_t>(tick->count());
    return Refusal("{} is not a unit of time; write it like s, ms, us or 100ns", Shown(text));
  }
  const Result<uint64_t> bytes = ParseSize(unit);
  if (bytes && *bytes > 0) return *bytes;
  return Refusal("{} is not a unit of size; write it like sectors, 512 or 4K", Shown(text));
}

// `text` is COLUMN, COLUMN:UNIT or, for a path, COLUMN+COLUMN.
Result<> SetColumns(Field field, std::string_view text, Columns::Source& source) {
  const size_t colon = text.rfind(':');
  if (colon != kNone && (IsTime(field) || field == kOffset || field == kSize)) {
    source.unit = TRY(ParseUnit(field, text.substr(colon + 1)));
    text = text.substr(0, colon);
  }
  for (const std::string_view part : field == kPath ? Split(text, '+') : std::vector{text}) {
    const std::string_view column = Trim(part);
    const uint64_t position = ParseNumber(column).value_or(1);
    if (column.empty() || position == 0 || position > UINT16_MAX) {
      return Refusal("{} is not a column; give its name in the header, or its position from 1",
                     Shown(column));
    }
    source.columns.push_back(Lowercase(column));
  }
  return {};
}

Result<> Apply(std::string_view item, Columns& columns, std::array<bool, kFieldNames.size()>& given) {
  const size_t equals = item.find('=');
  const std::string_view value = equals == kNone ? "" : Trim(item.substr(equals + 1));
  if (value.empty())
    return Refusal("{} has no column; write it like time=Timestamp:ms or size=5", Shown(item));
  const bool constant = item.substr(0, equals).ends_with(':');
  const std::string key = Lowercase(Trim(item.substr(0, constant ? equals - 1 : equals)));

  if (const auto* verb = std::ranges::find(kVerbNames, key); verb != kVerbNames.end()) {
    for (const std::string_view word : Split(value, '+')) {
      columns.words.emplace_back(Lowercase(Trim(word)), static_cast<Verb>(verb - kVerbNames.begin()));
    }
    return {};
  }
  const auto field = static_cast<Field>(std::ranges::find(kFieldNames, key) - kFieldNames.begin());
  if (field == kFieldNames.size()) {
    return Refusal("{} is not a field; put time, op, path, offset, size, duration or thread before the \"=\"",
                   Shown(key));
  }
  if (std::exchange(given[field], true)) return Refusal("{} is given twice; keep one", key);
  Columns::Source& source = columns.sources[field];
  source.columns.clear();
  source.optional = false;
  if (!constant) return SetColumns(field, value, source);
  source.constant = value;
  return {};
}

// blktrace's RWBS: perhaps F for a flush first, then the operation, then flags.
std::optional<Verb> VerbOfFlags(std::string_view word) {
  if (word.size() > 1 && word.front() == 'f') word.remove_prefix(1);
  if (word.empty() || word.find_first_not_of("fasme", 1) != kNone) return std::nullopt;
  if (word.front() == 'r') return Verb::kRead;
  if (word.front() == 'w') return Verb::kWrite;
  if (word.find_first_of("dnf") == 0) return Verb::kSkip;
  return std::nullopt;
}

}  // namespace

Result<Columns> Columns::Parse(std::string_view text) {
  Columns columns;
  for (size_t field = 0; field < kFieldNames.size(); ++field) {
    columns.sources[field] = {.columns = {std::string(kFieldNames[field])},
                              .unit = IsTime(static_cast<Field>(field)) ? kSecondNanoseconds : 1,
                              .optional = field >= kDuration};
  }
  std::array<bool, kFieldNames.size()> given{};
  for (const std::string_view item : Split(text, ',')) {
    if (Trim(item).empty()) continue;
    columns.foreign = true;
    const Result<> applied = Apply(item, columns, given);
    if (!applied) return Refusal("--columns: {}", applied.error().Message());
  }
  return columns;
}

std::optional<Verb> Columns::VerbOf(std::string_view word) const {
  if (words.empty() && word == "read") return Verb::kRead;
  if (words.empty() && word == "write") return Verb::kWrite;
  const std::string lower = Lowercase(Trim(word));
  for (const auto& [known, verb] : words) {
    if (known == lower) return verb;
  }
  if (lower == "read" || lower == "r") return Verb::kRead;
  if (lower == "write" || lower == "w") return Verb::kWrite;
  if (!foreign) return std::nullopt;
  constexpr std::array<std::string_view, 6> kMoveNoData = {"open",  "close", "sync",
                                                           "flush", "trim",  "discard"};
  if (std::ranges::find(kMoveNoData, lower) != kMoveNoData.end()) return Verb::kSkip;
  return VerbOfFlags(lower);
}

}  // namespace tierfs::trace
