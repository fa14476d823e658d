#include "placement/rules/pattern.h"

#include <fmt/core.h>
#include <fnmatch.h>

#include <algorithm>
#include <cwctype>
#include <optional>
#include <vector>

#include "base/text.h"

namespace tierfs::placement {
namespace {

constexpr size_t kMaxPatternBytes = 4096;

constexpr std::string_view kAnyDepth = "**";  // Stands for any number of names, none included.

Error Malformed(std::string_view fault) { return Explained(EINVAL, std::string(fault)); }

bool Skip(std::string_view& text, std::string_view prefix) {
  if (!text.starts_with(prefix)) return false;
  text.remove_prefix(prefix.size());
  return true;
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

Result<> TakeClassMember(std::string_view& rest) {
  if (const auto name = TakeClassName(rest)) {
    if (std::wctype(std::string(*name).c_str()) != 0) return {};
    return Malformed(fmt::format("names the unknown class [:{}:]; use one such as [:alpha:] or [:digit:]",
                                 Printable(*name)));
  }
  const unsigned char first = TRY(TakeByte(rest));
  if (rest.size() < 2 || rest.starts_with("-]") || !Skip(rest, "-") || first <= TRY(TakeByte(rest)))
    return {};
  return Malformed("has a range that runs backwards; put its lower end first, as in [a-z]");
}

// One byte or one class. fnmatch would take a malformed class for plain text, and a rule would be ignored.
Result<> TakeToken(std::string_view& rest) {
  if (!Skip(rest, "[")) {
    TRY(TakeByte(rest));
    return {};
  }
  if (!Skip(rest, "!")) Skip(rest, "^");
  do {
    if (rest.empty())
      return Malformed("has a [ that is never closed; add a ], or write \\[ to match a bracket");
    TRY(TakeClassMember(rest));
  } while (!Skip(rest, "]"));
  return {};
}

// What lies between the slashes.
Result<std::vector<std::string>> ParseComponents(std::string_view rest) {
  std::vector<std::string> components;
  while (!rest.empty()) {
    const std::string_view start = rest;
    while (!rest.empty() && !rest.starts_with('/') && !rest.starts_with("\\/")) TRY(TakeToken(rest));
    const std::string_view written = start.substr(0, start.size() - rest.size());
    if (!Skip(rest, "/")) Skip(rest, "\\/");
    if (written == "..") return Malformed("has a .. in it; write the path from the top of the mount");
    if (written.empty() || written == ".") continue;
    const bool only_stars = written.find_first_not_of('*') == std::string_view::npos;
    components.emplace_back(only_stars ? written.substr(0, kAnyDepth.size()) : written);
  }
  if (components.empty()) return Malformed("names nothing; write a name such as *.tmp, or * for everything");
  // A final `**` needs one name, and what is below a match matches anyway.
  if (components.back() == kAnyDepth) components.back().pop_back();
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

std::string_view TakeName(std::string_view& path) {
  const std::string_view name = path.substr(0, path.find('/'));
  path.remove_prefix(std::min(path.size(), name.size() + 1));
  return name;
}

}  // namespace

struct Pattern::Parsed {
  std::string text;
  bool directories_only = false;
  std::vector<std::string> components;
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
  if (body.find('/') == std::string_view::npos) components->emplace(components->begin(), kAnyDepth);
  Pattern pattern;
  pattern.parsed_ =
      std::make_shared<const Parsed>(Parsed{std::string(text), directories_only, *std::move(components)});
  return pattern;
}

// Only the latest `**` is ever widened: it can take up whatever an earlier one could.
bool Pattern::Matches(std::string_view path, bool is_directory) const {
  if (!parsed_) return false;
  const std::vector<std::string>& components = parsed_->components;
  size_t next = 0;
  size_t after_wildcard = 0;
  std::string_view wildcard_end;
  while (next < components.size()) {
    if (path.empty()) return false;
    if (components[next] == kAnyDepth) {
      after_wildcard = ++next;
      wildcard_end = path;
    } else if (fnmatch(components[next].c_str(), std::string(TakeName(path)).c_str(), 0) == 0) {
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
