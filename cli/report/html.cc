#include "cli/report/html.h"

#include "base/text.h"

namespace tierfs::insight {
namespace {

constexpr size_t kLongestTextBytes = 400;

std::string Shortened(std::string_view bytes) {
  if (bytes.size() <= kLongestTextBytes) return std::string(bytes);
  const auto character_at = [&](size_t at) {
    const size_t furthest = at + 3;
    while (at < furthest && (static_cast<unsigned char>(bytes[at]) & 0xC0U) == 0x80) ++at;
    return at;
  };
  std::string ends(bytes.substr(0, character_at(kLongestTextBytes / 2)));
  return ends.append("\u2026").append(bytes.substr(character_at(bytes.size() - (kLongestTextBytes / 2))));
}

}  // namespace

std::string HtmlText(std::string_view bytes) {
  constexpr std::string_view kMarkup = "&<>\"'";
  std::string html;
  for (const char byte : Printable(Shortened(bytes))) {
    if (kMarkup.find(byte) == std::string_view::npos) {
      html += byte;
    } else {
      html.append("&#").append(std::to_string(int{byte})) += ';';
    }
  }
  return html;
}

std::string HtmlSentence(std::string_view sentence) {
  std::string html;
  bool is_code = false;
  for (const std::string_view piece : Split(sentence, '`')) {
    html += is_code ? "<code>" + HtmlText(piece) + "</code>" : HtmlText(piece);
    is_code = !is_code;
  }
  return html;
}

}  // namespace tierfs::insight
