#include "cli/config/rule_spec.h"

#include <array>

namespace tierfs::cli {
namespace {

using placement::Rule;

Result<std::string> ParsePin(std::string_view text) {
  std::string name = TRY(ParseTierName(text));
  if (name == "true") return std::string(kFastestTier);
  return name == "false" ? std::string() : name;
}

constexpr auto kRuleKeys = std::to_array<TableKey<Rule>>({
    {"match", Into<placement::Pattern::Parse, &Rule::match>},
    {"mode", Into<ParseMode, &Rule::mode>},
    {"flush", Into<ParseTrigger, &Rule::flush>},
    {"fsync", Into<ParseFsyncTarget, &Rule::fsync>},
    {"policy", Into<ParsePolicy, &Rule::policy>},
    {"prefetch", Into<ParseSwitch, &Rule::prefetch>},
    {"tier", Into<ParseTierName, &Rule::tier>},
    {"pin", Into<ParsePin, &Rule::pin>},
    {"lifetime", Into<ParseInterval, &Rule::lifetime>},
    {"revalidate", Into<ParseRevalidate, &Rule::revalidate>},
});

}  // namespace

std::span<const TableKey<Rule>> AllRuleKeys() { return kRuleKeys; }

Result<> BindRules(placement::Settings& settings, std::span<const fs::TierOptions> tiers) {
  std::vector<std::string> names;
  for (const fs::TierOptions& tier : tiers) names.push_back(tier.name);
  for (Rule& rule : settings.rules) {
    if (rule.pin == kFastestTier) rule.pin = names.front();
  }
  TRY(placement::Rules::Make({.mode = settings.mode}, settings.rules, names));
  return {};
}

}  // namespace tierfs::cli
