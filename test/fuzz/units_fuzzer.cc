// Sizes, rates and times as users type them.

#include "base/units.h"
#include "test/fuzz/fuzzer.h"

namespace tierfs::test {
namespace {

void CheckRefusal(const Error& error) {
  const std::string message = error.Message();
  Require(error.code == EINVAL && !message.empty(), "a refusal says why");
  Require(std::ranges::none_of(message, [](unsigned char byte) { return byte < ' '; }),
          "it is one plain line");
}

void CheckSize(uint64_t bytes) {
  const Result<uint64_t> exact = ParseSize(std::to_string(bytes));
  Require(exact.ok() && *exact == bytes, "a count of bytes reads as itself");
  if (bytes >= uint64_t{1} << 59U) return;  // Shown in a unit too large for an option.
  const Result<uint64_t> shown = ParseSize(FormatSize(bytes));
  Require(shown.ok() && std::max(*shown, bytes) - std::min(*shown, bytes) <= bytes / 16,
          "a size that is shown reads as about itself");
}

void CheckDuration(Duration duration) {
  const Result<Duration> exact = ParseDuration(std::to_string(duration.count()) + "ns");
  Require(exact.ok() && *exact == duration, "a count of nanoseconds reads as itself");
  Require(Clock::Now() + duration >= Instant(), "the clock can add it");
  Require(!FormatDuration(duration).empty(), "it can be shown");
}

}  // namespace

void Fuzz(std::string_view input) {
  for (const Result<uint64_t>& size : {ParseSize(input), ParseRate(input)}) {
    size.ok() ? CheckSize(*size) : CheckRefusal(size.error());
  }
  const Result<Duration> duration = ParseDuration(input);
  duration.ok() ? CheckDuration(*duration) : CheckRefusal(duration.error());
}

std::vector<std::string> Samples() {
  return {"512M", "1.5GiB", " 2 gb", "4095.99 PiB", "200MB/s", "20us", "4.16ms", "5m", "53375 days"};
}

}  // namespace tierfs::test
