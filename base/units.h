#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "base/env/clock.h"
#include "base/result.h"

namespace tierfs {

// "512M", "1.5GiB", "2 gb". Bare K, M, G, T and KiB... are binary; kB, MB... are decimal.
Result<uint64_t> ParseSize(std::string_view text);
// "200MB/s", in bytes a second.
Result<uint64_t> ParseRate(std::string_view text);
// "20us", "4.16ms", "1s", "5m".
Result<Duration> ParseDuration(std::string_view text);

// For people: "1.5 GiB", "2m 05s".
std::string FormatSize(uint64_t bytes);
std::string FormatDuration(Duration duration);

}  // namespace tierfs
