#include "placement/rules/pattern.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <map>
#include <random>
#include <set>

#include "base/text.h"
#include "test/support/files.h"
#include "test/support/process.h"

namespace tierfs::placement {
namespace {

using testing::HasSubstr;
using Names = std::vector<std::string>;

// A path that ends in a slash is a directory.
bool Matches(const Pattern& pattern, std::string_view path) {
  const bool is_directory = path.ends_with('/');
  return pattern.Matches(path.substr(0, path.size() - (is_directory ? 1 : 0)), is_directory);
}

void Expect(std::string_view text, const Names& matched, const Names& missed) {
  const auto pattern = Pattern::Parse(text);
  ASSERT_TRUE(pattern.ok()) << pattern.error().Message();
  EXPECT_EQ(pattern->text(), text);
  for (const std::string& path : matched) EXPECT_TRUE(Matches(*pattern, path)) << text << " on " << path;
  for (const std::string& path : missed) EXPECT_FALSE(Matches(*pattern, path)) << text << " on " << path;
}

std::string Refusal(std::string_view text) {
  const auto pattern = Pattern::Parse(text);
  EXPECT_EQ(pattern.code(), EINVAL) << text;
  return pattern ? "" : pattern.error().Message();
}

std::string Repeated(std::string_view text, int times) {
  std::string result;
  for (int i = 0; i < times; ++i) result += text;
  return result;
}

TEST(Pattern, DefaultMatchesNothing) {
  EXPECT_FALSE(Pattern().Matches("a", false));
  EXPECT_EQ(Pattern().text(), "");
}

TEST(Pattern, LeadingOrInnerSlashAnchors) {
  Expect("a", {"a", "a/", "x/y/a", "x/a/y"}, {"", "ab", "ba", "A"});
  for (const char* text : {"/a", "./a"}) Expect(text, {"a", "a/x"}, {"x/a"});
  for (const char* text : {"a/b", "a//b", "a/./b", "a\\/b"}) Expect(text, {"a/b", "a/b/c"}, {"a/", "x/a/b"});
}

TEST(Pattern, TrailingSlashWantsADirectory) {
  Expect("a/", {"a/", "x/a/", "a/f", "a/a"}, {"a", "x/a"});
  Expect("./a/", {"a/", "a/f"}, {"a", "x/a/"});
}

TEST(Pattern, WildcardsStayWithinAName) {
  Expect("*.idx", {".idx", "d/.a.idx", "a.idx.idx", "a.idx/f"}, {"a.idx2", "aidx"});
  Expect("/a*b", {"ab", "abxb"}, {"a/b"});
  Expect("/a**b", {"ab", "axb"}, {"a/b", "ax/xb"});
  Expect("a?b", {"a.b"}, {"ab", "a/b", "axxb"});
  Expect("*", {"a", "a/b"}, {""});
}

TEST(Pattern, DoubleStarCrossesDirectories) {
  Expect("**/a/b", {"a/b", "x/y/a/b", "a/a/b/c"}, {"a/x/b"});
  Expect("a/**/b", {"a/b", "a/x/y/b"}, {"ab", "x/a/b", "a/xb"});
  Expect("tmp/**", {"tmp/a", "tmp/a/b"}, {"tmp", "tmp/", "x/tmp/a"});
  Expect("tmp/**/", {"tmp/a/", "tmp/a/b"}, {"tmp/", "tmp/a"});
}

TEST(Pattern, Classes) {
  Expect("[a-cx]", {"a", "b", "c", "x"}, {"d", "-", "ab"});
  for (const char* text : {"/x[!a-c]y", "/x[^a-c]y"}) Expect(text, {"xdy", "x!y"}, {"xby", "x/y"});
  Expect("[]a-]", {"]", "a", "-"}, {"b"});
  Expect("[a\\-c\\]]", {"a", "-", "]"}, {"b", "\\"});
  Expect("[[:digit:][:upper:]_]", {"7", "Q", "_"}, {"q", ":"});
}

TEST(Pattern, NamedClassesAreThoseOfTheCLocale) {
  const std::map<std::string, int (*)(int)> classes{
      {"alnum", isalnum}, {"alpha", isalpha}, {"blank", isblank}, {"cntrl", iscntrl},
      {"digit", isdigit}, {"graph", isgraph}, {"lower", islower}, {"print", isprint},
      {"punct", ispunct}, {"space", isspace}, {"upper", isupper}, {"xdigit", isxdigit}};
  for (const auto& [name, holds] : classes) {
    const Pattern pattern = *Pattern::Parse("x[[:" + name + ":]]");
    for (int byte = 1; byte < 256; ++byte) {
      const std::string path{'x', static_cast<char>(byte)};
      EXPECT_EQ(pattern.Matches(path, false), byte != '/' && holds(byte) != 0) << name << " on " << byte;
    }
  }
}

TEST(Pattern, EscapesAndSpaces) {
  Expect("\\!\\*\\?\\[\\\\", {"!*?[\\"}, {"!a?[\\", "!*a[\\"});
  Expect("#*#", {"#draft#"}, {"draft"});
  Expect(" a  ", {" a"}, {"a", " a "});
  Expect("a\\  ", {"a "}, {"a", "a  "});
}

TEST(Pattern, NamesAreBytes) {
  Expect("??", {"é", "\xff\n"}, {"e"});
  Expect("[\x80-\xfe]", {"\x80", "\xfe"}, {"\x7f", "\xff"});
}

TEST(Pattern, RefusalsNameCauseAndRemedy) {
  for (const char* text : {"", "  "}) EXPECT_THAT(Refusal(text), HasSubstr("is empty; write"));
  for (const char* text : {"/", ".", "./"}) EXPECT_THAT(Refusal(text), HasSubstr("names nothing; write"));
  for (const char* text : {"[", "a[bc", "[]", "[!]", "[a-", "[a\\]", "[[:digit:]", "[[:"}) {
    EXPECT_THAT(Refusal(text), HasSubstr("never closed; add a ]"));
  }
  for (const char* text : {"a\\", "[a\\", "a\\/"}) EXPECT_THAT(Refusal(text), HasSubstr("backslash; remove"));
  for (const char* text : {"..", "../a", "a/../b"}) EXPECT_THAT(Refusal(text), HasSubstr(".. in it; write"));
  EXPECT_THAT(Refusal("!a"), HasSubstr("let a later rule override instead"));
  EXPECT_THAT(Refusal("[z-a]"), HasSubstr("runs backwards; put"));
  EXPECT_THAT(Refusal("[[:digits:]]"), HasSubstr("unknown class [:digits:]; use"));
  EXPECT_THAT(Refusal("a\n["), HasSubstr("the pattern \"a\\n[\""));
  EXPECT_THAT(Refusal(std::string(4097, 'a')), HasSubstr("longer than 4096 bytes; shorten"));
  Expect(std::string(4096, 'a'), {std::string(4096, 'a')}, {"a"});
  Expect("..a/...", {"..a/..."}, {"a"});
}

// A matcher that tried every way to share out the path would never finish.
TEST(Pattern, ManyWildcardsFinish) {
  Expect(Repeated("*a", 100) + "b", {Repeated("a", 254) + "b"}, {Repeated("a", 255)});
  Expect(Repeated("**/a/", 100) + "b", {Repeated("a/", 1000) + "b"}, {Repeated("a/", 1000)});
}

const std::string& Pick(std::mt19937& random, const Names& choices) {
  return choices[random() % choices.size()];
}

std::string RandomPattern(std::mt19937& random) {
  // No run of stars follows a literal: git before 2.52 lets that cross directories, against its manual.
  static const Names kAtoms{"a",    "a",     "b",    "b",    "*a",    "*b",  "?",           "1",
                            "[ab]", "[!a]",  "[^b]", "[]1]", "[0-a]", "\\*", "[[:digit:]]", "[![:alpha:]]",
                            "\\a",  "[a/b]", "\xe9", "[*-]"};
  static const Names kWildcards{"*", "**", "**", "***"};
  std::string text = random() % 4 == 0 ? "/" : "";
  for (size_t components = 1 + random() % 4; components > 0; --components) {
    if (random() % 3 == 0) {
      text += Pick(random, kWildcards);
    } else {
      text += Pick(random, kAtoms);
      if (random() % 4 == 0) text += Pick(random, kAtoms);
      if (random() % 4 == 0) text += "*";
    }
    if (components > 1 || random() % 4 == 0) text += "/";
  }
  return text;
}

// With every directory that leads to a path.
std::set<std::string> RandomTree(std::mt19937& random) {
  static const Names kNames{"a", "a", "a", "b", "b", "ab", "ba", "aab", "1", "a1", "*", "]", "\xe9"};
  std::set<std::string> paths;
  while (paths.size() < 50) {
    std::string path;
    for (size_t depth = 1 + random() % 5; depth > 0; --depth) {
      path += Pick(random, kNames);
      if (paths.contains(path)) break;
      if (depth > 1 || paths.contains(path + "/")) path += "/";
      paths.insert(path);
    }
  }
  return paths;
}

// Those of `paths` that git ignores in `top`.
std::set<std::string> IgnoredByGit(const test::Path& top, const Names& paths) {
  std::string input;
  for (const std::string& path : paths) input += path + '\0';
  test::WriteFile(top / "paths", input);
  const test::Outcome git = test::RunShell(
      "git init -q . && git check-ignore --no-index -z --stdin <paths", top,
      {"GIT_CONFIG_GLOBAL=/dev/null", "GIT_CONFIG_NOSYSTEM=1", "XDG_CONFIG_HOME=" + top.string()});
  EXPECT_TRUE(test::Succeeded(git));
  std::set<std::string> ignored;
  for (const std::string_view path : Split(git.out, '\0')) ignored.emplace(path);
  ignored.erase("");
  return ignored;
}

TEST(Pattern, AgreesWithGit) {
  struct Case {
    Pattern pattern;
    std::string path;
  };
  std::mt19937 random(1);
  const test::TempDir top(test::TempDir::kMemory);
  std::vector<Case> cases;
  Names paths;
  for (int round = 0; round < 600; ++round) {
    const std::string text = RandomPattern(random);
    const auto pattern = Pattern::Parse(text);
    ASSERT_TRUE(pattern.ok()) << pattern.error().Message();
    const std::string folder = std::to_string(round) + "/";
    test::WriteFile(top.Folder(folder) / ".gitignore", text + "\n");
    for (const std::string& path : RandomTree(random)) {
      cases.push_back({*pattern, path});
      paths.push_back(folder + path);
      if (path.ends_with('/')) {
        paths.back().pop_back();
        top.Folder(paths.back());
      }
    }
  }
  const std::set<std::string> ignored = IgnoredByGit(top.path(), paths);
  EXPECT_GT(ignored.size(), paths.size() / 10);
  for (size_t i = 0; i < cases.size(); ++i) {
    ASSERT_EQ(Matches(cases[i].pattern, cases[i].path), ignored.contains(paths[i]))
        << cases[i].pattern.text() << " on " << cases[i].path;
  }
}

}  // namespace
}  // namespace tierfs::placement
