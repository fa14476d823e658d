#include "placement/rules/rules.h"

#include <fmt/format.h>

#include <algorithm>
#include <ranges>
#include <utility>

namespace tierfs::placement {

Result<Rules> Rules::Make(const FilePolicy& usual, std::vector<Rule> rules,
                          std::vector<std::string> tier_names) {
  Rules made;
  made.usual_ = usual;
  made.rules_ = std::move(rules);
  made.tier_names_ = std::move(tier_names);
  const bool any_scratch =
      usual.mode == Mode::kScratch ||
      std::ranges::any_of(made.rules_, [](const Rule& rule) { return rule.mode == Mode::kScratch; });
  for (const Rule& rule : made.rules_) {
    const auto refuse = [&](const std::string& cause) {
      return Explained(EINVAL, fmt::format("the rule for \"{}\": {}", rule.match.text(), cause));
    };
    if (rule.tier && !made.TierNamed(*rule.tier)) return refuse(made.TierNamed(*rule.tier).error().Message());
    if (rule.pin && !rule.pin->empty()) {
      if (!made.TierNamed(*rule.pin)) return refuse(made.TierNamed(*rule.pin).error().Message());
      if (rule.mode == Mode::kBypass)
        return refuse("bypass uses no tier, so it cannot pin; remove one of them");
    }
    if (rule.lifetime && (!any_scratch || rule.mode.value_or(Mode::kScratch) != Mode::kScratch)) {
      return refuse("only scratch files expire; add mode = \"scratch\", or remove lifetime");
    }
  }
  return made;
}

FilePolicy Rules::For(std::string_view path, bool is_directory, std::vector<std::string>* applied) const {
  Rule said;
  for (const Rule& rule : std::views::reverse(rules_)) {
    if (!rule.match.Matches(path, is_directory)) continue;
    const auto take = [&](auto... keys) {
      const auto take_one = [&](auto key) { return !(said.*key) && (said.*key = rule.*key) ? 1 : 0; };
      return (take_one(keys) + ...);
    };
    const int taken = take(&Rule::mode, &Rule::flush, &Rule::fsync, &Rule::policy, &Rule::prefetch,
                           &Rule::tier, &Rule::pin, &Rule::lifetime, &Rule::revalidate);
    if (taken > 0 && applied != nullptr) applied->emplace(applied->begin(), rule.match.text());
  }
  return {.mode = said.mode.value_or(usual_.mode),
          .flush = said.flush.value_or(usual_.flush),
          .fsync = said.fsync.value_or(usual_.fsync),
          .policy = said.policy.value_or(usual_.policy),
          .prefetch = said.prefetch.value_or(usual_.prefetch),
          .tier = said.tier ? *TierNamed(*said.tier) : usual_.tier,
          .pin = said.pin && !said.pin->empty() ? std::optional(*TierNamed(*said.pin)) : std::nullopt,
          .lifetime = said.lifetime,
          .revalidate = said.revalidate.value_or(usual_.revalidate)};
}

Result<uint8_t> Rules::TierNamed(std::string_view name) const {
  const auto found = std::ranges::find(tier_names_, name);
  if (found != tier_names_.end()) return static_cast<uint8_t>(found - tier_names_.begin());
  return Explained(EINVAL, fmt::format("there is no tier named \"{}\"; use one of {}", name,
                                       fmt::join(tier_names_, ", ")));
}

}  // namespace tierfs::placement
