#include "cli/config/rule_spec.h"

#include <array>

namespace tierfs::cli {
namespace {

using placement::Rule;
using Text = std::string_view;

Result<std::string> ParsePin(Text text) {
  std::string name = TRY(ParseTierName(text));
  if (name == "true") return std::string(kFastestTier);
  return name == "false" ? std::string() : name;
}

constexpr auto kRuleKeys = std::to_array<TableKey<Rule>>({
    {"match", [](Rule& rule, Text text) { return Store(rule.match, placement::Pattern::Parse(text)); }},
    {"mode", [](Rule& rule, Text text) { return Store(rule.mode, ParseMode(text)); }},
    {"flush", [](Rule& rule, Text text) { return Store(rule.flush, ParseTrigger(text)); }},
    {"fsync", [](Rule& rule, Text text) { return Store(rule.fsync, ParseFsyncTarget(text)); }},
    {"policy", [](Rule& rule, Text text) { return Store(rule.policy, ParsePolicy(text)); }},
    {"prefetch", [](Rule& rule, Text text) { return Store(rule.prefetch, ParseSwitch(text)); }},
    {"tier", [](Rule& rule, Text text) { return Store(rule.tier, ParseTierName(text)); }},
    {"pin", [](Rule& rule, Text text) { return Store(rule.pin, ParsePin(text)); }},
    {"lifetime", [](Rule& rule, Text text) { return Store(rule.lifetime, ParseInterval(text)); }},
    {"revalidate", [](Rule& rule, Text text) { return Store(rule.revalidate, ParseRevalidate(text)); }},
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
