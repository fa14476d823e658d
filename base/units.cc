#include "base/units.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <optional>
#include <span>

#include "base/bytes.h"
#include "base/text.h"

namespace tierfs {
namespace {

// Small enough that sums of a few sizes, and a time added to the clock, cannot overflow.
constexpr uint64_t kLargestQuantity = uint64_t{1} << 62U;
constexpr uint64_t kSecond = 1'000'000'000;

struct Unit {
  std::string_view names;  // In lower case, each between spaces. Two spaces in a row admit a bare number.
  uint64_t factor;
};

constexpr auto kSizeUnits = std::to_array<Unit>({
    {"  b byte bytes ", 1},
    {" k ki kib ", kKiB},
    {" m mi mib ", kMiB},
    {" g gi gib ", kGiB},
    {" t ti tib ", kKiB* kGiB},
    {" p pi pib ", kMiB* kGiB},
    {" kb ", 1'000},
    {" mb ", 1'000'000},
    {" gb ", 1'000'000'000},
    {" tb ", 1'000'000'000'000},
    {" pb ", 1'000'000'000'000'000},
});

constexpr auto kTimeUnits = std::to_array<Unit>({
    {" ns ", 1},
    {" us \u00B5s \u03BCs ", 1'000},
    {" ms ", 1'000'000},
    {"  s sec second seconds ", kSecond},
    {" m min minute minutes ", 60 * kSecond},
    {" h hour hours ", 3'600 * kSecond},
    {" d day days ", 86'400 * kSecond},
});

// Multiplies in integers, so that "4.16ms" is exact. Empty unless `number` is digits with at most one point.
std::optional<__uint128_t> Scale(std::string_view number, uint64_t factor) {
  constexpr size_t kLongestNumber = 20;  // With the largest factor, this fits 128 bits.
  const auto points = static_cast<size_t>(std::ranges::count(number, '.'));
  if (points > 1 || points == number.size() || number.size() > kLongestNumber) return std::nullopt;
  __uint128_t digits = 0;
  __uint128_t divisor = 1;
  bool in_fraction = false;
  for (const char digit : number) {
    if (digit == '.') {
      in_fraction = true;
      continue;
    }
    digits = (digits * 10) + static_cast<unsigned>(digit - '0');
    if (in_fraction) divisor *= 10;
  }
  return digits * factor / divisor;
}

std::optional<__uint128_t> ParseQuantity(std::string_view text, std::span<const Unit> units) {
  text = Trim(text);
  const std::string_view number = text.substr(0, text.find_first_not_of("0123456789."));
  const std::string name = Lowercase(Trim(text.substr(number.size())));
  if (name.find(' ') != std::string::npos) return std::nullopt;
  for (const Unit& unit : units) {
    if (unit.names.find(' ' + name + ' ') != std::string_view::npos) return Scale(number, unit.factor);
  }
  return std::nullopt;
}

Error Refused(std::string_view text, std::string_view is, std::string_view examples) {
  constexpr size_t kLongestShown = 60;
  return Explained(EINVAL, fmt::format("\"{}\" is {}; write it like {}",
                                       Printable(text.substr(0, kLongestShown)), is, examples));
}

Result<uint64_t> Checked(std::optional<__uint128_t> quantity, std::string_view what, std::string_view text,
                         std::string_view examples) {
  if (!quantity) return Refused(text, fmt::format("not a {}", what), examples);
  if (*quantity > kLargestQuantity) return Refused(text, fmt::format("too large a {}", what), examples);
  return static_cast<uint64_t>(*quantity);
}

}  // namespace

Result<uint64_t> ParseSize(std::string_view text) {
  return Checked(ParseQuantity(text, kSizeUnits), "size", text, "512M, 1.5GiB or 2GB");
}

Result<uint64_t> ParseRate(std::string_view text) {
  std::string size = Lowercase(Trim(text));
  if (size.ends_with("/s")) size.resize(size.size() - 2);
  // Other letter case is taken for bytes, but this is how bits are written.
  for (const std::string_view bits : {"Kb/s", "Mb/s", "Gb/s", "Tb/s"}) {
    if (Trim(text).ends_with(bits))
      return Refused(text, "not a rate in bytes", "1.25GB/s, which is 10 gigabits a second");
  }
  return Checked(ParseQuantity(size, kSizeUnits), "rate", text, "200MB/s or 1.5GiB/s");
}

Result<Duration> ParseDuration(std::string_view text) {
  return Duration(TRY(Checked(ParseQuantity(text, kTimeUnits), "time", text, "500ms, 10s or 5m")));
}

std::string FormatSize(uint64_t bytes) {
  if (bytes < kKiB) return fmt::format("{} B", bytes);
  constexpr std::string_view kPrefixes = "KMGTPE";
  constexpr double kRoundsToNextUnit = 1023.95;
  double value = static_cast<double>(bytes) / kKiB;
  size_t prefix = 0;
  for (; value >= kRoundsToNextUnit; ++prefix) value /= kKiB;
  std::string number = fmt::format("{:.1f}", value);
  if (number.ends_with(".0")) number.resize(number.size() - 2);
  return fmt::format("{} {}iB", number, kPrefixes[prefix]);
}

std::string FormatDuration(Duration duration) {
  const double seconds = std::max(Seconds(duration), 0.0);
  if (seconds == 0) return "0s";
  if (seconds < 0.9995e-3) return fmt::format("{:.3g}us", seconds * 1e6);
  if (seconds < 0.9995) return fmt::format("{:.3g}ms", seconds * 1e3);
  if (seconds < 59.5) return fmt::format("{:.2g}s", seconds);
  const int64_t whole = std::chrono::round<std::chrono::seconds>(duration).count();
  if (whole < 3600) return fmt::format("{}m {:02}s", whole / 60, whole % 60);
  return fmt::format("{}h {:02}m", whole / 3600, whole / 60 % 60);
}

}  // namespace tierfs
