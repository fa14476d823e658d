#include "base/text.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <boost/nowide/utf/utf.hpp>
#include <limits>
#include <numeric>
#include <optional>

namespace tierfs {
namespace {

struct Character {
  std::string_view bytes;
  std::optional<char32_t> code;  // Empty for a single byte that is not UTF-8.
};

// Removes the first character of `text`, which is not empty.
Character TakeCharacter(std::string_view& text) {
  namespace utf = boost::nowide::utf;
  std::string_view::iterator end = text.begin();
  const utf::code_point code = utf::utf_traits<char>::decode(end, text.end());
  const Character taken = code == utf::illegal || code == utf::incomplete
                              ? Character{text.substr(0, 1)}
                              : Character{{text.begin(), end}, code};
  text.remove_prefix(taken.bytes.size());
  return taken;
}

bool IsPrintable(const Character& character) {
  if (!character.code) return false;
  const char32_t code = *character.code;
  const bool control = code < 0x20 || (code >= 0x7F && code < 0xA0);
  const bool breaks_or_reorders = code == 0x061C || code == 0x200E || code == 0x200F ||
                                  (code >= 0x2028 && code <= 0x202E) || (code >= 0x2066 && code <= 0x2069);
  return !control && !breaks_or_reorders;
}

std::string Escaped(std::string_view bytes) {
  if (bytes == "\n") return "\\n";
  if (bytes == "\t") return "\\t";
  std::string escaped;
  for (const char byte : bytes) escaped += fmt::format("\\x{:02x}", static_cast<unsigned char>(byte));
  return escaped;
}

template <typename Keep>
std::string EscapeUnless(std::string_view bytes, Keep keep) {
  std::string text;
  text.reserve(bytes.size());
  while (!bytes.empty()) {
    const Character character = TakeCharacter(bytes);
    if (keep(character)) {
      text += character.bytes;
    } else {
      text += Escaped(character.bytes);
    }
  }
  return text;
}

size_t EditDistance(std::string_view from, std::string_view to) {
  std::vector<size_t> row(to.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : from) {
    size_t diagonal = row[0]++;
    for (size_t column = 1; column <= to.size(); ++column) {
      const size_t replaced = diagonal + (letter == to[column - 1] ? 0 : 1);
      diagonal = row[column];
      row[column] = std::min({replaced, row[column] + 1, row[column - 1] + 1});
    }
  }
  return row.back();
}

}  // namespace

bool IsUtf8(std::string_view bytes) {
  while (!bytes.empty()) {
    if (!TakeCharacter(bytes).code) return false;
  }
  return true;
}

Result<> RefuseWideText(std::string_view head) {
  using namespace std::string_view_literals;
  constexpr auto kMarks =
      std::to_array<std::pair<std::string_view, std::string_view>>({{"\xFF\xFE\0\0"sv, "UTF-32"},
                                                                    {"\0\0\xFE\xFF"sv, "UTF-32"},
                                                                    {"\xFF\xFE", "UTF-16"},
                                                                    {"\xFE\xFF", "UTF-16"}});
  for (const auto& [mark, name] : kMarks) {
    if (head.starts_with(mark))
      return Explained(
          EINVAL,
          fmt::format("this file is in {0}; convert it with: iconv -f {0} -t UTF-8 FILE > NEW", name));
  }
  if (head.substr(0, head.find('\n')).find('\0') == std::string_view::npos) return {};
  return Explained(EINVAL,
                   "this file has zero bytes, so it is not UTF-8 text; if it is UTF-16, convert it with: "
                   "iconv -f UTF-16LE -t UTF-8 FILE > NEW");
}

std::string Printable(std::string_view bytes) { return EscapeUnless(bytes, IsPrintable); }

std::string ValidUtf8(std::string_view bytes) {
  return EscapeUnless(bytes, [](const Character& character) { return character.code.has_value(); });
}

std::string ShellQuote(std::string_view bytes) {
  constexpr std::string_view kPlain =
      "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-+./:,@";
  if (!bytes.empty() && bytes.find_first_not_of(kPlain) == std::string_view::npos) return std::string(bytes);
  if (Printable(bytes) == bytes && bytes.find('\'') == std::string_view::npos) {
    return fmt::format("'{}'", bytes);
  }
  const auto stands_for_itself = [](const Character& character) {
    return IsPrintable(character) && character.bytes != "'" && character.bytes != "\\";
  };
  return fmt::format("$'{}'", EscapeUnless(bytes, stands_for_itself));
}

std::string_view Trim(std::string_view text) {
  constexpr std::array<std::string_view, 6> kSpaces = {" ", "\t", "\r", "\n", "\u00A0", "\u202F"};
  for (size_t before = 0; before != text.size();) {
    before = text.size();
    for (const std::string_view space : kSpaces) {
      if (text.starts_with(space)) text.remove_prefix(space.size());
      if (text.ends_with(space)) text.remove_suffix(space.size());
    }
  }
  return text;
}

std::string Lowercase(std::string_view text) {
  std::string lower(text);
  for (char& letter : lower) {
    if (letter >= 'A' && letter <= 'Z') letter = static_cast<char>(letter - 'A' + 'a');
  }
  return lower;
}

std::vector<std::string_view> Split(std::string_view text, char separator) {
  std::vector<std::string_view> pieces;
  for (size_t end = text.find(separator); end != std::string_view::npos; end = text.find(separator)) {
    pieces.push_back(text.substr(0, end));
    text.remove_prefix(end + 1);
  }
  pieces.push_back(text);
  return pieces;
}

std::string Counted(uint64_t count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

std::string_view Nearest(std::string_view word, std::span<const std::string_view> candidates) {
  constexpr size_t kLongestCompared = 64;
  std::string_view nearest;
  size_t fewest_edits = std::numeric_limits<size_t>::max();
  for (const std::string_view candidate : candidates) {
    const size_t edits = EditDistance(word.substr(0, kLongestCompared), candidate);
    if (edits < fewest_edits) {
      fewest_edits = edits;
      nearest = candidate;
    }
  }
  return nearest;
}

}  // namespace tierfs
