#include "fs/tracing/path_cell.h"

#include <csv.h>
#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "base/numbers.h"
#include "base/text.h"

namespace tierfs::trace {
namespace {

constexpr std::string_view kPrefix = "./";
constexpr std::string_view kLetters = "abcdefghijklmnopqrstuvwxyz";
constexpr size_t kNotFound = std::string_view::npos;

bool IsPartOfValue(std::string_view word) {
  constexpr std::array<std::string_view, 12> kMonths = {"january",   "february", "march",    "april",
                                                        "may",       "june",     "july",     "august",
                                                        "september", "october",  "november", "december"};
  const auto shortens = [&](std::string_view month) { return word.size() >= 3 && month.starts_with(word); };
  return word == "e" || word == "t" || word == "am" || word == "pm" || std::ranges::any_of(kMonths, shortens);
}

// Like 007, 1e5, 3/4, mar-1 or true.
bool LooksLikeValue(std::string_view lower) {
  if (lower == "true" || lower == "false") return true;
  if (lower.find_first_of("0123456789") == kNotFound) return false;
  for (size_t start = lower.find_first_of(kLetters); start != kNotFound;) {
    const size_t end = lower.find_first_not_of(kLetters, start);
    if (!IsPartOfValue(lower.substr(start, end - start))) return false;
    start = lower.find_first_of(kLetters, end);
  }
  return true;
}

bool StaysText(std::string_view path) {
  const std::string lower = Lowercase(path);
  const auto first = static_cast<unsigned char>(lower.front());
  // Characters from U+F000 on include the byte-order mark and the full-width = + - @.
  const bool starts_well = kLetters.find(lower.front()) != kNotFound || (first >= '0' && first <= '9') ||
                           first == '_' || first == '.' || (first >= 0x80 && first != 0xEF);
  return starts_well && Trim(path) == path && !LooksLikeValue(lower);
}

// A line feed is safe in quotes. A carriage return is not: it comes and goes with the file's line ends.
bool IsFragile(char byte) { return (static_cast<unsigned char>(byte) < ' ' && byte != '\n') || byte == 0x7F; }

std::string Escaped(std::string_view path) {
  const std::string_view kept = Trim(path);
  const size_t trailing_from = kept.empty() ? 0 : kept.end() - path.begin();
  std::string text;
  for (size_t at = 0; at < path.size(); ++at) {
    if (IsFragile(path[at]) || path[at] == '\\' || at >= trailing_from) {
      text += fmt::format("\\x{:02x}", static_cast<unsigned char>(path[at]));
    } else {
      text += path[at];
    }
  }
  // The reader drops a byte-order mark at the start of a line.
  for (size_t at = 0; (at = text.find("\n\uFEFF", at)) != kNotFound;) text.replace(at, 1, "\\x0a");
  return ValidUtf8(text);
}

std::string Quoted(std::string_view text) {
  std::string quoted(csv_write(nullptr, 0, text.data(), text.size()), '\0');
  csv_write(quoted.data(), quoted.size(), text.data(), text.size());
  return quoted;
}

}  // namespace

std::string PathToCell(std::string_view path) {
  const bool plain = !path.empty() && StaysText(path) && IsUtf8(path) &&
                     std::ranges::none_of(path, IsFragile) && path.find("\n\uFEFF") == kNotFound;
  const std::string text = plain ? std::string(path) : std::string(kPrefix) + Escaped(path);
  return text.find_first_of(",;\"\n") == kNotFound ? text : Quoted(text);
}

std::string_view PathFromCell(std::string_view cell, std::string& storage) {
  if (!cell.starts_with(kPrefix)) return cell;
  cell.remove_prefix(kPrefix.size());
  if (cell.find('\\') == kNotFound) return cell;
  storage.clear();
  while (!cell.empty()) {
    const bool may_escape = cell.size() >= 4 && cell.starts_with("\\x");
    const auto byte = may_escape ? ParseNumber<unsigned char>(cell.substr(2, 2), 16) : std::nullopt;
    storage += byte ? static_cast<char>(*byte) : cell.front();
    cell.remove_prefix(byte ? 4 : 1);
  }
  return storage;
}

}  // namespace tierfs::trace
