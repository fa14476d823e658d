#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "base/numbers.h"
#include "base/result.h"

namespace tierfs::trace {

// Reads the numbers of one file, as a spreadsheet of any locale wrote them: with a decimal point or comma,
// marks between thousands, or an exponent. None is negative. The file must keep to one decimal mark, which is
// what tells 1,234 from 1.234. Errors start with the value.
class Numbers {
 public:
  // Where commas separate cells, one inside a number is not taken for a decimal mark without evidence.
  explicit Numbers(bool comma_separated) : comma_separated_(comma_separated) {}

  Result<double> Real(std::string_view text);
  Result<uint64_t> Whole(std::string_view text) {
    if (const std::optional<uint64_t> value = ParseNumber(text)) return *value;
    return FormattedWhole(text);
  }

 private:
  // digits * 10^exponent.
  struct Decimal {
    std::string digits;
    int exponent = 0;
  };

  Result<uint64_t> FormattedWhole(std::string_view text);
  Result<Decimal> Parse(std::string_view text, bool whole);
  Result<char> DecimalMarkOf(std::string_view text, std::string_view mantissa, bool whole) const;

  bool comma_separated_;
  char decimal_mark_ = 0;  // Zero until a number shows it.
};

}  // namespace tierfs::trace
