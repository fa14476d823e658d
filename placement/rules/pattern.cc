#include "placement/rules/pattern.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <bitset>
#include <optional>
#include <span>
#include <vector>

#include "base/text.h"

namespace tierfs::placement {
namespace {

constexpr size_t kMaxPatternBytes = 4096;

using ByteSet = std::bitset<256>;

// A `*`, or one byte out of a set.
struct Token {
  bool star = false;
  ByteSet bytes;
};

// What lies between two slashes.
struct Component {
  bool any_depth = false;  // A `**` that stands for any number of names, none included.
  std::vector<Token> tokens;
};

struct NamedClass {
  std::string_view name;
  std::string_view ranges;  // Pairs of first and last byte.
};

constexpr std::array<NamedClass, 12> kNamedClasses{{
    {"alnum", "09AZaz"},
    {"alpha", "AZaz"},
    {"blank", "\t\t  "},
    {"cntrl", "\x01\x1f\x7f\x7f"},
    {"digit", "09"},
    {"graph", "!~"},
    {"lower", "az"},
    {"print", " ~"},
    {"punct", "!/:@[`{~"},
    {"space", "\t\r  "},
    {"upper", "AZ"},
    {"xdigit", "09AFaf"},
}};

Error Malformed(std::string_view fault) { return Explained(EINVAL, std::string(fault)); }

bool Skip(std::string_view& text, std::string_view prefix) {
  if (!text.starts_with(prefix)) return false;
  text.remove_prefix(prefix.size());
  return true;
}

ByteSet Between(unsigned char first, unsigned char last) {
  ByteSet bytes;
  for (unsigned byte = first; byte <= last; ++byte) bytes.set(byte);
  return bytes;
}

// Each Take function consumes what it parses from the front of `rest`, which is not empty.

Result<unsigned char> TakeByte(std::string_view& rest) {
  if (Skip(rest, "\\") && rest.empty()) {
    return Malformed("ends in a backslash; remove it, or double it to match a backslash");
  }
  const auto byte = static_cast<unsigned char>(rest.front());
  rest.remove_prefix(1);
  return byte;
}

// The name in a leading "[:name:]".
std::optional<std::string_view> TakeClassName(std::string_view& rest) {
  if (!rest.starts_with("[:")) return std::nullopt;
  const size_t end = rest.find(']');
  if (end == std::string_view::npos || end < 3 || rest[end - 1] != ':') return std::nullopt;
  const std::string_view name = rest.substr(2, end - 3);
  rest.remove_prefix(end + 1);
  return name;
}

Result<ByteSet> ClassNamed(std::string_view name) {
  const auto* found = std::ranges::find(kNamedClasses, name, &NamedClass::name);
  if (found == kNamedClasses.end()) {
    return Malformed(fmt::format("names the unknown class [:{}:]; use one such as [:alpha:] or [:digit:]",
                                 Printable(name)));
  }
  ByteSet bytes;
  for (size_t i = 0; i < found->ranges.size(); i += 2)
    bytes |= Between(found->ranges[i], found->ranges[i + 1]);
  return bytes;
}

Result<ByteSet> TakeClassMember(std::string_view& rest) {
  if (const auto name = TakeClassName(rest)) return ClassNamed(*name);
  const unsigned char first = TRY(TakeByte(rest));
  if (rest.size() < 2 || rest.starts_with("-]") || !Skip(rest, "-")) return Between(first, first);
  const unsigned char last = TRY(TakeByte(rest));
  if (last < first) return Malformed("has a range that runs backwards; put its lower end first, as in [a-z]");
  return Between(first, last);
}

// From after the opening bracket.
Result<ByteSet> TakeClass(std::string_view& rest) {
  const bool negated = Skip(rest, "!") || Skip(rest, "^");
  ByteSet bytes;
  do {
    if (rest.empty())
      return Malformed("has a [ that is never closed; add a ], or write \\[ to match a bracket");
    bytes |= TRY(TakeClassMember(rest));
  } while (!Skip(rest, "]"));
  return negated ? ~bytes : bytes;
}

Result<Token> TakeToken(std::string_view& rest) {
  if (Skip(rest, "*")) return Token{.star = true};
  if (Skip(rest, "?")) return Token{.bytes = ByteSet().set()};
  if (Skip(rest, "[")) return Token{.bytes = TRY(TakeClass(rest))};
  return Token{.bytes = ByteSet().set(TRY(TakeByte(rest)))};
}

Result<std::vector<Component>> ParseComponents(std::string_view rest) {
  std::vector<Component> components;
  while (!rest.empty()) {
    const std::string_view start = rest;
    Component component;
    while (!rest.empty() && !rest.starts_with('/') && !rest.starts_with("\\/")) {
      component.tokens.push_back(TRY(TakeToken(rest)));
    }
    const std::string_view written = start.substr(0, start.size() - rest.size());
    if (!Skip(rest, "/")) Skip(rest, "\\/");
    if (written == "..") return Malformed("has a .. in it; write the path from the top of the mount");
    if (written.empty() || written == ".") continue;
    component.any_depth = written.size() > 1 && std::ranges::all_of(component.tokens, &Token::star);
    components.push_back(std::move(component));
  }
  if (components.empty()) return Malformed("names nothing; write a name such as *.tmp, or * for everything");
  // A final `**` needs one name, and what is below a match matches anyway.
  components.back().any_depth = false;
  return components;
}

std::string_view WithoutTrailingSpaces(std::string_view text) {
  size_t kept = 0;
  for (size_t i = 0; i < text.size(); ++i) {
    if (text[i] == ' ') continue;
    if (text[i] == '\\') ++i;
    kept = i + 1;
  }
  return text.substr(0, kept);
}

// Here and in Matches, only the latest wildcard is ever widened: it can take up whatever an earlier one
// could. So the time is at most the product of the two lengths.
bool MatchesName(std::span<const Token> tokens, std::string_view name) {
  size_t next = 0;
  size_t after_star = 0;
  size_t star_end = 0;
  for (size_t at = 0; at < name.size();) {
    if (next < tokens.size() && tokens[next].star) {
      after_star = ++next;
      star_end = at;
    } else if (next < tokens.size() && tokens[next].bytes[static_cast<unsigned char>(name[at])]) {
      ++next;
      ++at;
    } else if (after_star > 0) {
      next = after_star;
      at = ++star_end;
    } else {
      return false;
    }
  }
  return std::ranges::all_of(tokens.subspan(next), &Token::star);
}

std::string_view TakeName(std::string_view& path) {
  const std::string_view name = path.substr(0, path.find('/'));
  path.remove_prefix(std::min(path.size(), name.size() + 1));
  return name;
}

}  // namespace

struct Pattern::Parsed {
  std::string text;
  bool directories_only = false;
  std::vector<Component> components;
};

Result<Pattern> Pattern::Parse(std::string_view text) {
  const auto refusal = [&](std::string_view fault) {
    return Explained(EINVAL, fmt::format("the pattern \"{}\" {}", Printable(text), fault));
  };
  if (text.size() > kMaxPatternBytes) {
    return Explained(EINVAL, fmt::format("the pattern \"{}...\" is longer than {} bytes; shorten it with *",
                                         Printable(text.substr(0, 40)), kMaxPatternBytes));
  }
  std::string_view body = WithoutTrailingSpaces(text);
  if (body.empty()) return refusal("is empty; write a name such as *.tmp, or * for everything");
  if (body.starts_with('!')) {
    return refusal(
        "starts with !, but a rule cannot be negated; let a later rule override instead, "
        "or write \\! to match a !");
  }
  const bool directories_only = body.ends_with('/');
  while (body.ends_with('/')) body.remove_suffix(1);
  auto components = ParseComponents(body);
  if (!components) return refusal(components.error().context);
  if (body.find('/') == std::string_view::npos) components->insert(components->begin(), {.any_depth = true});
  Pattern pattern;
  pattern.parsed_ =
      std::make_shared<const Parsed>(Parsed{std::string(text), directories_only, *std::move(components)});
  return pattern;
}

bool Pattern::Matches(std::string_view path, bool is_directory) const {
  if (!parsed_) return false;
  const std::vector<Component>& components = parsed_->components;
  size_t next = 0;
  size_t after_wildcard = 0;
  std::string_view wildcard_end;
  while (next < components.size()) {
    if (path.empty()) return false;
    if (components[next].any_depth) {
      after_wildcard = ++next;
      wildcard_end = path;
    } else if (MatchesName(components[next].tokens, TakeName(path))) {
      ++next;
    } else if (after_wildcard > 0) {
      next = after_wildcard;
      TakeName(wildcard_end);
      path = wildcard_end;
    } else {
      return false;
    }
  }
  return !path.empty() || is_directory || !parsed_->directories_only;
}

std::string_view Pattern::text() const { return parsed_ ? std::string_view(parsed_->text) : ""; }

}  // namespace tierfs::placement
