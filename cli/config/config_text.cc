#include "cli/config/config_text.h"

#include <algorithm>

#include "base/text.h"
#include "cli/errors.h"

namespace tierfs::cli {
namespace {

std::string WithPlainLineEnds(std::string_view text) {
  std::string plain;
  char previous = 0;
  for (const char byte : text) {
    if (byte != '\n' || previous != '\r') plain += byte == '\r' ? '\n' : byte;
    previous = byte;
  }
  return plain;
}

// "allow_other = True  # why" becomes "allow_other = true".
std::string WithPlainBoolean(std::string_view line) {
  const std::string_view code = line.substr(0, line.find('#'));
  const size_t equals = code.find('=');
  if (equals == std::string_view::npos) return std::string(line);
  const std::string value = Lowercase(Trim(code.substr(equals + 1)));
  if (value != "true" && value != "false") return std::string(line);
  return fmt::format("{}= {}", code.substr(0, equals), value);
}

}  // namespace

Result<std::string> CleanConfigText(std::string_view bytes) {
  // Each dot of a key nests a table, and the parser follows the nesting by recursion.
  constexpr ptrdiff_t kMostDots = 4096;
  constexpr std::string_view kMark = "\uFEFF";
  TRY(RefuseWideText(bytes));
  const std::string text = WithPlainLineEnds(bytes);
  std::string clean;
  size_t number = 0;
  ptrdiff_t dots = 0;
  for (std::string_view line : Split(text, '\n')) {
    ++number;
    while (line.starts_with(kMark)) line.remove_prefix(kMark.size());
    if (!IsUtf8(line)) return Fail(kWrongUsage, "line {}: this is not UTF-8; save the file as UTF-8", number);
    if (!Trim(line).starts_with('#')) dots += std::ranges::count(line, '.');
    if (dots > kMostDots)
      return Fail(kWrongUsage, "line {}: over {} dots so far; is this the right file?", number, kMostDots);
    clean += WithPlainBoolean(line) + '\n';
  }
  return clean;
}

}  // namespace tierfs::cli
