#include "cli/job/node_words.h"

#include <unistd.h>

#include <algorithm>
#include <array>
#include <charconv>

#include "base/text.h"
#include "cli/errors.h"

namespace tierfs::cli {
namespace {

// It keeps a word from being empty, and from looking like one of the launcher's own.
constexpr char kLead = '+';
constexpr std::string_view kVersionWord = "tierfs-" TIERFS_VERSION;
constexpr size_t kFixedWords = 5;

bool IsPlain(char byte) {
  return (byte >= '-' && byte <= '9') || (byte >= 'A' && byte <= 'Z') || (byte >= 'a' && byte <= 'z') ||
         byte == '_' || byte == '=' || byte == ':';
}

}  // namespace

std::string EscapeWord(std::string_view bytes) {
  std::string word(1, kLead);
  for (const char byte : bytes)
    word += IsPlain(byte) ? std::string(1, byte) : fmt::format("%{:02x}", static_cast<unsigned char>(byte));
  return word;
}

std::string UnescapeWord(std::string_view word) {
  std::string bytes;
  for (size_t at = 1; at < word.size(); ++at) {
    auto code = static_cast<unsigned char>(word[at]);
    if (code == '%' && at + 2 < word.size()) {
      std::from_chars(&word[at + 1], &word[at + 1] + 2, code, 16);
      at += 2;
    }
    bytes += static_cast<char>(code);
  }
  return bytes;
}

std::vector<std::string> ToWords(const NodeOrders& orders) {
  std::vector<std::string> words{std::string(kVersionWord), orders.working_dir, orders.state,
                                 orders.needed_host, ""};
  for (const std::string& file : orders.inherited_files) words.back() += file + '\0';
  words.insert(words.end(), orders.variables.begin(), orders.variables.end());
  words.emplace_back();
  words.insert(words.end(), orders.words.begin(), orders.words.end());
  std::ranges::transform(words, words.begin(), EscapeWord);
  return words;
}

Result<NodeOrders> ParseNodeOrders(std::span<const std::string> words) {
  std::vector<std::string> plain(words.size());
  std::ranges::transform(words, plain.begin(), UnescapeWord);
  const auto gap =
      plain.size() <= kFixedWords ? plain.end() : std::find(plain.begin() + kFixedWords, plain.end(), "");
  if (gap == plain.end() || plain.front() != kVersionWord) {
    return Fail(kWrongUsage, "tierfs-node is started by `tierfs mount --launcher`, of the same version ({})",
                TIERFS_VERSION);
  }
  NodeOrders orders{.working_dir = plain[1],
                    .state = plain[2],
                    .needed_host = plain[3],
                    .variables = {plain.begin() + kFixedWords, gap},
                    .words = {gap + 1, plain.end()}};
  for (const std::string_view file : Split(plain[4], '\0')) {
    if (!file.empty()) orders.inherited_files.emplace_back(file);
  }
  return orders;
}

Path ForRank(const Path& path, uint32_t rank) {
  std::string text = path;
  for (size_t at = text.find(kRankMark); at != std::string::npos; at = text.find(kRankMark, at))
    text.replace(at, kRankMark.size(), std::to_string(rank));
  return text;
}

std::string HostName() {
  std::array<char, 256> name{};
  gethostname(name.data(), name.size() - 1);
  return name.data();
}

}  // namespace tierfs::cli
