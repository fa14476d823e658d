#include "cli/job/node_words.h"

#include <unistd.h>

#include <array>
#include <charconv>

#include "cli/errors.h"
#include "net/wire.h"

namespace tierfs::cli {
namespace {

// It keeps a word from being empty, and from looking like one of the launcher's own.
constexpr char kLead = '+';
constexpr std::string_view kVersionWord = "tierfs-" TIERFS_VERSION;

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

// NOLINTNEXTLINE(misc-use-anonymous-namespace): the encoder finds it by its argument's namespace.
static void Fields(auto& io, NodeOrders& it) {
  io(it.working_dir, it.state, it.needed_host, it.variables, it.words, it.inherited_files);
}

std::vector<std::string> ToWords(const NodeOrders& orders) {
  return {EscapeWord(kVersionWord), EscapeWord(cluster::Pack(orders))};
}

Result<NodeOrders> ParseNodeOrders(std::span<const std::string> words) {
  NodeOrders orders;
  if (words.size() == 2 && UnescapeWord(words[0]) == kVersionWord &&
      cluster::Unpack(UnescapeWord(words[1]), orders))
    return orders;
  return Fail(kWrongUsage, "tierfs-node is started by `tierfs mount --launcher`, of the same version ({})",
              TIERFS_VERSION);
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
