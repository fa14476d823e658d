#pragma once

#include <charconv>
#include <cstdint>
#include <optional>
#include <string_view>

#include "base/text.h"

namespace tierfs {

// Nothing unless all of `text` is a number that fits. `form` is a base or a format, as for std::from_chars.
template <typename Number = uint64_t>
std::optional<Number> ParseNumber(std::string_view text, auto... form) {
  Number number{};
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number, form...);
  return error == std::errc() && end == text.end() ? std::optional(number) : std::nullopt;
}

// The number after `key` on the first line that starts with it, as in the files of /proc.
inline std::optional<uint64_t> NumberAfterKey(std::string_view text, std::string_view key, int base = 10) {
  for (const std::string_view line : Split(text, '\n')) {
    if (!line.starts_with(key)) continue;
    const std::string_view rest = Trim(line.substr(key.size()));
    return ParseNumber(rest.substr(0, rest.find(' ')), base);
  }
  return std::nullopt;
}

}  // namespace tierfs
