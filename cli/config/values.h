#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "base/env/clock.h"
#include "base/result.h"
#include "placement/policies/spread.h"
#include "placement/rules/rules.h"
#include "tiers/io/io_queue.h"
#include "tiers/pool/compression.h"

// The words that options, tiers and rules take. Letter case and the space around them do not matter.

namespace tierfs::cli {

Result<bool> ParseSwitch(std::string_view text);
Result<placement::Mode> ParseMode(std::string_view text);
Result<placement::FlushTrigger> ParseTrigger(std::string_view text);
Result<placement::FsyncTarget> ParseFsyncTarget(std::string_view text);
Result<placement::Spread> ParseSpread(std::string_view text);
Result<tiers::Codec> ParseCodec(std::string_view text);
Result<tiers::IoEngine> ParseEngine(std::string_view text);
// Positions in AllPolicies and AllEvictions.
Result<uint8_t> ParsePolicy(std::string_view text);
Result<uint8_t> ParseEviction(std::string_view text);

Result<std::string> ParseTierName(std::string_view text);
// At least a millisecond.
Result<Duration> ParseInterval(std::string_view text);
// An interval, or "never".
Result<Duration> ParseRevalidate(std::string_view text);
// In seconds, and in bytes a second. Neither may be zero.
Result<double> ParseLatency(std::string_view text);
Result<double> ParseBandwidth(std::string_view text);

std::string_view NameOf(placement::Mode mode);
std::string_view NameOf(tiers::IoEngine engine);

// Parses a value into the field of `target` that the members lead to, one inside the other.
template <auto Parse, auto... Members>
Result<> Into(auto& target, std::string_view text) {
  // clang-format off
  (target .* ... .* Members) = TRY(Parse(text));
  // clang-format on
  return {};
}

// A key of a table in the configuration file.
template <typename Target>
struct TableKey {
  std::string_view name;
  Result<> (*set)(Target& target, std::string_view value) = nullptr;
  bool takes_list = false;  // `set` is then called for each item.
};

}  // namespace tierfs::cli
