#include "fs/pipelines/stages/stage.h"

#include <fmt/format.h>

#include <algorithm>

#include "base/numbers.h"
#include "base/units.h"

namespace tierfs::pipeline {
namespace {

// The usual limits grow with the input, so that only a stage that has gone wrong meets them.
constexpr Duration kLeastTimeout = std::chrono::minutes(10);
constexpr Duration kLongestTimeout = std::chrono::years(10);
constexpr uint64_t kLeastOutputLimitBytes = 256 * kMiB;
constexpr uint64_t kMostGrowth = 64;
constexpr uint64_t kLargestCountedBytes = kGiB * kMiB;

Duration TimeoutFor(const Recipe& recipe, const Input& input) {
  if (recipe.timeout > Duration()) return std::min(recipe.timeout, kLongestTimeout);
  return kLeastTimeout + std::chrono::seconds(std::min(input.size, kLargestCountedBytes) / kMiB);
}

}  // namespace

Context::Context(const Recipe& recipe, const Input& input, Host* host)
    : recipe_(recipe),
      input_(input),
      host_(host),
      timeout_(TimeoutFor(recipe, input)),
      deadline_(Clock::Now() + timeout_) {}

Result<> Context::Pace() {
  TRY(OffTheClock([](Host& host) { return host.Pause(); }));
  if (Clock::Now() < deadline_) return {};
  return Explained(ETIMEDOUT, fmt::format("it passed its time limit of {}, which the rule's timeout sets",
                                          FormatDuration(timeout_)));
}

uint64_t Context::max_output_bytes() const {
  if (recipe_.max_output_bytes > 0) return recipe_.max_output_bytes;
  return kLeastOutputLimitBytes + (kMostGrowth * std::min(input_.size, kLargestCountedBytes));
}

Result<> Setting::Allow(std::initializer_list<std::string_view> known) const {
  for (const auto& [name, value] : spec.options) {
    if (std::ranges::count(known, name) != 0) continue;
    if (known.size() == 0)
      return Fault("it has no option \"{}\"; remove that, or make it a stage of its own", name);
    return Fault("it has no option \"{}\"; use {}", name, fmt::join(known, ", "));
  }
  return {};
}

Result<std::string> Setting::Value(std::string_view usual,
                                   std::initializer_list<std::string_view> known) const {
  TRY(Allow(known));
  if (spec.values.size() > 1) return Fault("it takes one value; remove the others");
  return spec.values.empty() ? std::string(usual) : spec.values.front();
}

std::string Setting::Option(const std::string& name, std::string_view usual) const {
  const auto given = spec.options.find(name);
  return given == spec.options.end() ? std::string(usual) : given->second;
}

Result<int> Setting::Level(int usual, int highest) const {
  const std::string text = TRY(Value(std::to_string(usual)));
  if (const int level = ParseNumber<int>(text).value_or(0); level >= 1 && level <= highest) return level;
  return Fault("\"{}\" is not a level; give one from 1 to {}", text, highest);
}

}  // namespace tierfs::pipeline
