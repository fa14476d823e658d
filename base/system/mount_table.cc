#include "base/system/mount_table.h"

#include <sys/sysmacros.h>

#include <algorithm>
#include <optional>

#include "base/bytes.h"
#include "base/numbers.h"
#include "base/system/read_file.h"
#include "base/text.h"

namespace tierfs {
namespace {

// The kernel writes white space and backslashes as \ and three octal digits.
std::string Unescape(std::string_view field) {
  constexpr size_t kEscapeLength = 4;
  std::string bytes;
  while (!field.empty()) {
    const bool escape = field.front() == '\\' && field.size() >= kEscapeLength;
    const std::optional<unsigned> code = escape ? ParseNumber<unsigned>(field.substr(1, 3), 8) : std::nullopt;
    bytes += code ? static_cast<char>(*code) : field.front();
    field.remove_prefix(code ? kEscapeLength : 1);
  }
  return bytes;
}

// ID PARENT MAJOR:MINOR ROOT POINT FLAGS [TAG...] - TYPE SOURCE OPTIONS
std::optional<MountEntry> ParseLine(std::string_view line) {
  constexpr size_t kFixedFields = 6;
  const std::vector<std::string_view> fields = Split(line, ' ');
  if (fields.size() < kFixedFields) return std::nullopt;
  const auto dash = std::find(fields.begin() + kFixedFields, fields.end(), "-");
  const std::vector<std::string_view> device = Split(fields[2], ':');
  if (fields.end() - dash < 4 || device.size() != 2) return std::nullopt;
  return MountEntry{.device = makedev(ParseNumber<unsigned>(device[0]).value_or(0),
                                      ParseNumber<unsigned>(device[1]).value_or(0)),
                    .root = Unescape(fields[3]),
                    .point = Unescape(fields[4]),
                    .type = Unescape(dash[1]),
                    .source = Unescape(dash[2]),
                    .options = std::string(dash[3])};
}

}  // namespace

std::vector<MountEntry> ParseMountTable(std::string_view text) {
  std::vector<MountEntry> table;
  for (const std::string_view line : Split(text, '\n')) {
    if (std::optional<MountEntry> entry = ParseLine(line)) table.push_back(*std::move(entry));
  }
  return table;
}

std::vector<MountEntry> ReadMountTable(const std::filesystem::path& proc) {
  const Result<std::string> text = ReadSmallFile(proc / "self/mountinfo", 64 * kMiB);
  return text ? ParseMountTable(*text) : std::vector<MountEntry>();
}

bool IsWithin(const std::filesystem::path& path, const std::filesystem::path& folder) {
  const std::string& inner = path.native();
  const std::string& outer = folder.native();
  return inner.starts_with(outer) &&
         (inner.size() == outer.size() || outer.ends_with('/') || inner[outer.size()] == '/');
}

}  // namespace tierfs
