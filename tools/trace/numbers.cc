#include "tools/trace/numbers.h"

#include <algorithm>
#include <array>
#include <charconv>

#include "tools/trace/refusal.h"

namespace tierfs::trace {
namespace {

constexpr size_t kNoMark = std::string_view::npos;

bool IsDigit(char byte) { return byte >= '0' && byte <= '9'; }
char OtherMark(char mark) { return mark == '.' ? ',' : '.'; }
Error NotANumber(std::string_view text) {
  return Refusal("{} is not a number of zero or more; mend or remove the row", Shown(text));
}

// With a plain space for each of the marks that only ever stand between thousands.
std::string WithPlainSpaces(std::string_view text) {
  constexpr std::array<std::string_view, 5> kMarks = {"\u00A0", "\u202F", "\u2009", "'", "\u2019"};
  std::string plain(text);
  for (const std::string_view mark : kMarks) {
    for (size_t at = plain.find(mark); at != kNoMark; at = plain.find(mark, at))
      plain.replace(at, mark.size(), " ");
  }
  return plain;
}

// Whether `text` is like 12,345,678.
bool IsGrouped(std::string_view text, char mark) {
  if (text.size() < 5 || text.size() % 4 == 0 || text.front() == '0') return false;
  for (size_t at = 0; at < text.size(); ++at) {
    if ((text.size() - at) % 4 == 0 ? text[at] != mark : !IsDigit(text[at])) return false;
  }
  return true;
}

std::optional<int> Exponent(std::string_view text) {
  constexpr uint64_t kLargest = 99;
  const bool negative = text.starts_with('-');
  if (negative || text.starts_with('+')) text.remove_prefix(1);
  const std::optional<uint64_t> size = ParseNumber(text);
  if (!size || *size > kLargest) return std::nullopt;
  return negative ? -static_cast<int>(*size) : static_cast<int>(*size);
}

// A spreadsheet saves 1099511627776 as 1.09951E+12 and, in its scientific format, 1048576 as 1.05E+06.
bool LooksRounded(uint64_t value, size_t digits_given) {
  constexpr uint64_t kShortenedFrom = 100'000'000'000;
  constexpr uint64_t kSectorBytes = 512;
  return value >= kShortenedFrom || (digits_given > 2 && value % kSectorBytes != 0);
}

}  // namespace

Result<double> Numbers::Real(std::string_view text) {
  // A point is taken at its word once it is known to be the decimal mark.
  if (!text.empty() && IsDigit(text.front()) && (decimal_mark_ == '.' || text.find('.') == kNoMark)) {
    if (const std::optional<double> plain = ParseNumber<double>(text, std::chars_format::fixed))
      return *plain;
  }
  const Decimal number = TRY(Parse(text, /*whole=*/false));
  const std::optional<double> value =
      ParseNumber<double>(fmt::format("{}e{}", number.digits, number.exponent));
  if (!value) return NotANumber(text);
  return *value;
}

Result<uint64_t> Numbers::FormattedWhole(std::string_view text) {
  Decimal number = TRY(Parse(text, /*whole=*/true));
  if (number.digits.find_first_not_of('0') == kNoMark) return uint64_t{0};
  for (; number.exponent < 0 && number.digits.ends_with('0'); ++number.exponent) number.digits.pop_back();
  if (number.exponent < 0) return Refusal("{} is not a whole number; mend or remove the row", Shown(text));
  const std::optional<uint64_t> value = ParseNumber(number.digits + std::string(number.exponent, '0'));
  if (!value) return Refusal("{} is too large; mend or remove the row", Shown(text));
  if (number.exponent > 0 && LooksRounded(*value, number.digits.size())) {
    return Refusal("{} may have been rounded by a spreadsheet; save the column with all its digits",
                   Shown(text));
  }
  return *value;
}

Result<Numbers::Decimal> Numbers::Parse(std::string_view text, bool whole) {
  const std::string plain = WithPlainSpaces(Trim(text));
  std::string_view mantissa = plain;
  if (mantissa.starts_with('+')) mantissa.remove_prefix(1);
  const size_t letter = mantissa.find_first_of("eE");
  const std::optional<int> exponent = letter == kNoMark ? 0 : Exponent(mantissa.substr(letter + 1));
  mantissa = mantissa.substr(0, letter);
  if (!exponent || mantissa.find_first_not_of("0123456789., ") != kNoMark) return NotANumber(text);

  // What has an exponent has no thousands, so its mark is decimal.
  const size_t last_mark = mantissa.find_last_of(".,");
  char mark = 0;
  if (last_mark != kNoMark)
    mark = letter != kNoMark ? mantissa[last_mark] : TRY(DecimalMarkOf(text, mantissa, whole));
  const size_t point = mantissa.find(mark);
  std::string digits(mantissa.substr(0, point));
  if (IsGrouped(digits, ' ') || IsGrouped(digits, OtherMark(mark))) {
    std::erase_if(digits, [](char byte) { return !IsDigit(byte); });
  }
  const std::string_view fraction = point == kNoMark ? "" : mantissa.substr(point + 1);
  digits += fraction;
  if (digits.empty() || !std::ranges::all_of(digits, IsDigit)) return NotANumber(text);

  if (mark != 0 && decimal_mark_ == OtherMark(mark)) {
    return Refusal(
        "{} needs \"{}\" as the decimal mark, but earlier numbers were read with \"{}\"; use one mark, "
        "and none between thousands",
        Shown(text), mark, decimal_mark_);
  }
  if (mark != 0) decimal_mark_ = mark;
  return Decimal{.digits = std::move(digits), .exponent = *exponent - static_cast<int>(fraction.size())};
}

Result<char> Numbers::DecimalMarkOf(std::string_view text, std::string_view mantissa, bool whole) const {
  const char last = mantissa[mantissa.find_last_of(".,")];
  if (!IsGrouped(mantissa, last)) return last;
  if (std::ranges::count(mantissa, last) > 1) return OtherMark(last);
  // Like 1,234: either reading is well formed.
  if (decimal_mark_ != 0) return decimal_mark_;
  if (!whole && (last == '.' || !comma_separated_)) return last;
  if (whole && !mantissa.ends_with("000") && (last == ',' || !comma_separated_)) return OtherMark(last);
  return Refusal(
      "{} is ambiguous: \"{}\" may mark decimals or thousands; save numbers with a decimal point and "
      "no mark between thousands",
      Shown(text), last);
}

}  // namespace tierfs::trace
