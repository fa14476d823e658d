#include "cli/config/values.h"

#include <algorithm>
#include <array>

#include "base/text.h"
#include "base/units.h"
#include "cli/errors.h"
#include "placement/policies/eviction.h"
#include "placement/policies/policy.h"
#include "placement/rules/hints.h"

namespace tierfs::cli {
namespace {

using placement::FlushTrigger;
using placement::FsyncTarget;
using placement::Mode;
using placement::Spread;
using tiers::IoEngine;

template <typename T>
struct Choice {
  std::string_view name;
  T value;
};

// The names are those that hints have.
std::array<Choice<Mode>, 4> ModeChoices() {
  const auto named = [](Mode mode) { return Choice<Mode>{placement::ModeName(mode), mode}; };
  return {named(Mode::kAsync), named(Mode::kSync), named(Mode::kScratch), named(Mode::kBypass)};
}

constexpr auto kTriggers = std::to_array<Choice<FlushTrigger>>({{"periodic", FlushTrigger::kPeriodic},
                                                                {"write", FlushTrigger::kWrite},
                                                                {"close", FlushTrigger::kClose},
                                                                {"exit", FlushTrigger::kExit}});
constexpr auto kFsyncTargets =
    std::to_array<Choice<FsyncTarget>>({{"tier", FsyncTarget::kTier}, {"backing", FsyncTarget::kBacking}});
constexpr auto kSpreads = std::to_array<Choice<Spread>>(
    {{"weighted", Spread::kWeighted}, {"round-robin", Spread::kRoundRobin}, {"random", Spread::kRandom}});
constexpr auto kCodecs = std::to_array<Choice<tiers::Codec>>({{"lz4", tiers::Codec::kLz4},
                                                              {"zstd", tiers::Codec::kZstd},
                                                              {"off", tiers::Codec::kNone},
                                                              {"none", tiers::Codec::kNone},
                                                              {"false", tiers::Codec::kNone}});
constexpr auto kEngines = std::to_array<Choice<IoEngine>>(
    {{"auto", IoEngine::kAuto}, {"uring", IoEngine::kUring}, {"posix", IoEngine::kPosix}});
constexpr auto kSwitchValues = std::to_array<Choice<bool>>({{"true", true},
                                                            {"false", false},
                                                            {"yes", true},
                                                            {"no", false},
                                                            {"on", true},
                                                            {"off", false},
                                                            {"1", true},
                                                            {"0", false}});

Result<uint8_t> PositionIn(const auto& choices, std::string_view text) {
  const std::string word = Lowercase(Trim(text));
  std::string names;
  for (size_t position = 0; position < choices.size(); ++position) {
    if (choices[position].name == word) return static_cast<uint8_t>(position);
    names += fmt::format("{}{}", names.empty() ? "" : ", ", choices[position].name);
  }
  return Fail(kWrongUsage, "\"{}\" is not a choice; use one of {}", text, names);
}

template <typename T, size_t Count>
Result<T> Choose(const std::array<Choice<T>, Count>& choices, std::string_view text) {
  const uint8_t position = TRY(PositionIn(choices, text));
  return choices[position].value;
}

template <typename T, size_t Count>
std::string_view NameIn(const std::array<Choice<T>, Count>& choices, T value) {
  const auto* choice = std::ranges::find(choices, value, &Choice<T>::value);
  return choice == choices.end() ? "unknown" : choice->name;
}

}  // namespace

Result<bool> ParseSwitch(std::string_view text) { return Choose(kSwitchValues, text); }
Result<Mode> ParseMode(std::string_view text) { return Choose(ModeChoices(), text); }
Result<FlushTrigger> ParseTrigger(std::string_view text) { return Choose(kTriggers, text); }
Result<FsyncTarget> ParseFsyncTarget(std::string_view text) { return Choose(kFsyncTargets, text); }
Result<Spread> ParseSpread(std::string_view text) { return Choose(kSpreads, text); }
Result<tiers::Codec> ParseCodec(std::string_view text) { return Choose(kCodecs, text); }
Result<IoEngine> ParseEngine(std::string_view text) { return Choose(kEngines, text); }
Result<uint8_t> ParsePolicy(std::string_view text) { return PositionIn(placement::AllPolicies(), text); }
Result<uint8_t> ParseEviction(std::string_view text) { return PositionIn(placement::AllEvictions(), text); }

Result<std::string> ParseTierName(std::string_view text) {
  constexpr size_t kLongestName = 32;
  std::string name = Lowercase(Trim(text));
  const bool plain = name.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789_-") == std::string::npos;
  if (plain && !name.empty() && name.size() <= kLongestName) return name;
  return Fail(kWrongUsage, "\"{}\" is not a tier name; use 1 to {} letters, digits, - or _", text,
              kLongestName);
}

Result<Duration> ParseInterval(std::string_view text) {
  const Duration interval = TRY(ParseDuration(text));
  if (interval < std::chrono::milliseconds(1))
    return Fail(kWrongUsage, "{} is too short; give at least 1ms", text);
  return interval;
}

Result<Duration> ParseRevalidate(std::string_view text) {
  if (Lowercase(Trim(text)) == "never") return placement::kNeverRevalidate;
  if (const Result<Duration> time = ParseDuration(text); !time)
    return Fail(kWrongUsage, "{}, or never", time.error().Message());
  return std::min(TRY(ParseInterval(text)), placement::kNeverRevalidate);
}

Result<double> ParseLatency(std::string_view text) {
  const Duration latency = TRY(ParseDuration(text));
  // A bare 80 is seconds, and was surely meant as something else.
  if (latency > Duration::zero() && latency <= std::chrono::seconds(10)) return Seconds(latency);
  return Fail(kWrongUsage, "{} is not a latency; give from 1ns to 10s, like 80us", text);
}

Result<double> ParseBandwidth(std::string_view text) {
  const uint64_t rate = TRY(ParseRate(text));
  if (rate >= 10'000) return static_cast<double>(rate);
  return Fail(kWrongUsage, "{}/s is too slow for a bandwidth; give at least 10kB/s, like 200MB/s",
              FormatSize(rate));
}

std::string_view NameOf(Mode mode) { return NameIn(ModeChoices(), mode); }
std::string_view NameOf(IoEngine engine) { return NameIn(kEngines, engine); }

}  // namespace tierfs::cli
