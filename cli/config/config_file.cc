#include "cli/config/config_file.h"

#include <toml++/toml.h>

#include <algorithm>
#include <set>

#include "base/system/read_file.h"
#include "base/text.h"
#include "cli/config/config_text.h"
#include "cli/config/hardware_spec.h"
#include "cli/config/pipeline_spec.h"
#include "cli/config/rule_spec.h"
#include "cli/config/tier_spec.h"
#include "cli/errors.h"

namespace tierfs::cli {
namespace {

constexpr std::string_view kRuleKey = "rule";
constexpr std::string_view kDeviceKey = "device";
constexpr std::string_view kDeviceTypeKey = "device_type";
constexpr std::string_view kLinkTypeKey = "link_type";

Error AtLine(size_t line, const Error& error) { return At(fmt::format("line {}", line), error); }

struct Entry {
  std::string key;  // In lower case, with _ for -.
  size_t line = 0;
  const toml::node* value = nullptr;

  [[nodiscard]] Result<> Locate(const Result<>& result) const {
    return result ? result : AtLine(line, At(key, result.error()));
  }
};

// In the order of the file, so that the first mistake is the one reported.
Result<std::vector<Entry>> EntriesOf(const toml::table& table) {
  std::vector<Entry> entries;
  for (const auto& [key, value] : table) {
    entries.push_back({.key = Lowercase(key.str()), .line = key.source().begin.line, .value = &value});
    std::ranges::replace(entries.back().key, '-', '_');
  }
  std::ranges::stable_sort(entries, {}, &Entry::line);
  std::set<std::string_view> seen;
  for (const Entry& entry : entries) {
    if (seen.insert(entry.key).second) continue;
    return AtLine(entry.line, Fail(kWrongUsage, "{} is given twice; keep one spelling", entry.key));
  }
  return entries;
}

// A value as it would be written after a flag.
Result<std::string> TextOf(const toml::node& value) {
  if (const auto* text = value.as_string()) return text->get();
  if (const auto* flag = value.as_boolean()) return fmt::format("{}", flag->get());
  if (const auto* whole = value.as_integer()) return fmt::format("{}", whole->get());
  if (const auto* real = value.as_floating_point()) return fmt::format("{}", real->get());
  return Fail(kWrongUsage, "this takes a single value; write it in quotes, after =");
}

// The items of a list, or else the value itself. So too for a list where none is taken.
std::vector<const toml::node*> ItemsOf(const toml::node& value, bool takes_list = true) {
  if (!value.is_array() || !takes_list) return {&value};
  std::vector<const toml::node*> items;
  for (const toml::node& item : *value.as_array()) items.push_back(&item);
  return items;
}

const Option* OptionFor(std::string_view key) {
  for (const Option& option : AllOptions()) {
    if (option.reach == Option::Reach::kEverywhere && option.Key() == key) return &option;
  }
  return nullptr;
}

Error UnknownKey(const Entry& entry, std::span<const std::string_view> known) {
  return AtLine(entry.line, Fail(kWrongUsage, "unknown key \"{}\"; the nearest known key is \"{}\"",
                                 entry.key, Nearest(entry.key, known)));
}

Error UnknownOption(const Entry& entry) {
  std::vector<std::string> keys = {std::string(kRuleKey), std::string(kDeviceTypeKey),
                                   std::string(kLinkTypeKey)};
  for (const Option& option : AllOptions()) {
    if (option.reach == Option::Reach::kEverywhere) keys.push_back(option.Key());
  }
  return UnknownKey(entry, std::vector<std::string_view>(keys.begin(), keys.end()));
}

// False if the key is not one of `keys`.
template <typename Target>
Result<bool> ApplyKey(const Entry& entry, std::span<const TableKey<Target>> keys, Target& target) {
  const auto key = std::ranges::find(keys, entry.key, &TableKey<Target>::name);
  if (key == keys.end()) return false;
  for (const toml::node* item : ItemsOf(*entry.value, key->takes_list)) {
    const Result<std::string> text = TextOf(*item);
    TRY(entry.Locate(text ? key->set(target, *text) : text.error()));
  }
  return true;
}

template <typename Target>
std::vector<std::string_view> NamesOf(std::span<const TableKey<Target>> keys,
                                      std::vector<std::string_view> names = {}) {
  for (const TableKey<Target>& key : keys) names.push_back(key.name);
  return names;
}

// A key that was meant for the top of the file belongs to whichever table it follows.
Error StrayKey(const Entry& entry, std::string_view table, std::span<const std::string_view> known) {
  if (OptionFor(entry.key) == nullptr) return UnknownKey(entry, known);
  return AtLine(entry.line,
                Fail(kWrongUsage, "{} is not a key of a {}; move it above the first [[tier]] or [[rule]]",
                     entry.key, table));
}

Result<> AtTable(const toml::table& table, const Result<>& result) {
  return result ? result : AtLine(table.source().begin.line, result.error());
}

// `header` is how such a table starts.
Result<std::vector<const toml::table*>> TablesOf(const Entry& entry, std::string_view header) {
  std::vector<const toml::table*> tables;
  for (const toml::node* item : ItemsOf(*entry.value)) tables.push_back(item->as_table());
  if (std::ranges::count(tables, nullptr) == 0) return tables;
  return AtLine(entry.line, Fail(kWrongUsage, "a {} is a table; start each with [[{}]]", entry.key, header));
}

Result<> ApplyDeviceTable(const toml::table& table, fs::TierOptions& tier, bool simulated) {
  fs::DeviceOptions device;
  const std::vector<Entry> entries = TRY(EntriesOf(table));
  for (const Entry& entry : entries) {
    if (TRY(ApplyKey(entry, AllDeviceKeys(), device))) continue;
    if (std::ranges::count(NamesOf(AllTierKeys()), entry.key) == 0)
      return StrayKey(entry, "device", NamesOf(AllDeviceKeys()));
    return AtLine(entry.line, Fail(kWrongUsage,
                                   "{} is a key of the tier; move it above the tier's first "
                                   "[[tier.device]]",
                                   entry.key));
  }
  return AtTable(table, AddDevice(tier, std::move(device), simulated));
}

Result<> ApplyTierTable(const toml::table& table, Config& config) {
  TierSpec spec;
  const std::vector<Entry> entries = TRY(EntriesOf(table));
  for (const Entry& entry : entries) {
    if (TRY(ApplyKey(entry, AllTierKeys(), spec.tier)) || TRY(ApplyKey(entry, AllDeviceKeys(), spec.own)))
      continue;
    if (entry.key != kDeviceKey)
      return StrayKey(entry, "tier", NamesOf(AllDeviceKeys(), NamesOf(AllTierKeys(), {kDeviceKey})));
    const std::vector<const toml::table*> devices = TRY(TablesOf(entry, "tier.device"));
    for (const toml::table* device : devices)
      TRY(ApplyDeviceTable(*device, spec.tier, config.simulation.wanted));
  }
  return AtTable(table, AddTier(config.tiers, std::move(spec), config.simulation.wanted));
}

Result<> ApplyStages(const toml::node& value, fs::PipelineRule& rule) {
  std::vector<WrittenStage> stages;
  for (const toml::node* item : ItemsOf(value)) {
    WrittenStage& stage = stages.emplace_back();
    if (!item->is_table()) {
      stage.emplace_back().first = TRY(TextOf(*item));
      continue;
    }
    const std::vector<Entry> entries = TRY(EntriesOf(*item->as_table()));
    for (const Entry& entry : entries) {
      stage.emplace_back().first = entry.key;
      for (const toml::node* word : ItemsOf(*entry.value)) stage.back().second.push_back(TRY(TextOf(*word)));
    }
  }
  return SetStages(rule, stages);
}

Result<> ApplyRuleTable(const toml::table& table, Config& config) {
  placement::Rule rule;
  fs::PipelineRule work;
  const std::vector<Entry> entries = TRY(EntriesOf(table));
  for (const Entry& entry : entries) {
    if (TRY(ApplyKey(entry, AllRuleKeys(), rule)) || TRY(ApplyKey(entry, AllPipelineKeys(), work))) continue;
    if (entry.key != kPipelineKey)
      return StrayKey(entry, "rule", NamesOf(AllRuleKeys(), NamesOf(AllPipelineKeys(), {kPipelineKey})));
    TRY(entry.Locate(ApplyStages(*entry.value, work)));
  }
  if (std::ranges::count(entries, "match", &Entry::key) == 0)
    return AtTable(table, Fail(kWrongUsage, "a rule has no match; add one, like match = \"*.tmp\""));
  if (entries.size() == 1) {
    return AtTable(table,
                   Fail(kWrongUsage, "the rule for \"{}\" sets nothing; add a key, like mode = \"scratch\"",
                        rule.match.text()));
  }
  work.match = rule.match;
  config.placement.rules.push_back(std::move(rule));
  return AtTable(table, AddPipelineRule(config.pipelines, std::move(work)));
}

Result<> ApplyRules(const Entry& entry, Config& config) {
  const std::vector<const toml::table*> rules = TRY(TablesOf(entry, kRuleKey));
  for (const toml::table* rule : rules) TRY(ApplyRuleTable(*rule, config));
  return {};
}

Result<> ApplyTypes(const Entry& list, tiers::Catalog& catalog) {
  const bool devices = list.key == kDeviceTypeKey;
  const std::span<const TableKey<TypeSpec>> keys = devices ? AllDeviceTypeKeys() : AllLinkTypeKeys();
  const std::vector<const toml::table*> tables = TRY(TablesOf(list, list.key));
  for (const toml::table* table : tables) {
    TypeSpec spec;
    const std::vector<Entry> entries = TRY(EntriesOf(*table));
    for (const Entry& entry : entries) {
      if (!TRY(ApplyKey(entry, keys, spec))) return StrayKey(entry, list.key, NamesOf(keys));
    }
    TRY(AtTable(*table, devices ? DefineDeviceType(catalog, spec) : DefineLinkType(catalog, spec)));
  }
  return {};
}

Result<> ApplyValue(const Option& option, const Entry& entry, const toml::node& value, Config& config) {
  if (value.is_table() && option.name == "tier") return ApplyTierTable(*value.as_table(), config);
  const Result<std::string> text = TextOf(value);
  return entry.Locate(text ? option.set(config, *text) : text.error());
}

Result<toml::table> ParseToml(std::string_view text) {
  try {
    return toml::parse(text);
  } catch (const toml::parse_error& error) {
    return AtLine(error.source().begin.line,
                  Fail(kWrongUsage, "{}; write each setting once, as key = \"value\"", error.description()));
  }
}

}  // namespace

Result<Config> ParseConfig(std::string_view bytes, OptionGroups groups) {
  const std::string text = TRY(CleanConfigText(bytes));
  const toml::table table = TRY(ParseToml(text));
  const std::vector<Entry> entries = TRY(EntriesOf(table));
  Config kept = EmptyConfig(groups);
  Config only_checked = kept;
  for (const Entry& entry : entries) {
    if (entry.key == kRuleKey) {
      TRY(ApplyRules(entry, (groups & (kMountOptions | kSimulateOptions)) != 0 ? kept : only_checked));
      continue;
    }
    if (entry.key == kDeviceTypeKey || entry.key == kLinkTypeKey) {
      TRY(ApplyTypes(entry, kept.hardware.catalog));
      continue;
    }
    const Option* option = OptionFor(entry.key);
    if (option == nullptr) return UnknownOption(entry);
    for (const toml::node* item : ItemsOf(*entry.value, option->clear != nullptr))
      TRY(ApplyValue(*option, entry, *item, (option->groups & groups) != 0 ? kept : only_checked));
  }
  return kept;
}

Result<Config> ReadConfigFile(const Path& file, OptionGroups groups) {
  const Result<std::string> bytes = ReadSmallFile(file, kMiB);
  if (!bytes) {
    const std::string cause = bytes.code() == EFBIG ? "it is over 1 MiB" : Cause(bytes.code());
    return Fail(kWrongUsage, "cannot read the configuration {}: {}; check the path given to --config",
                file.native(), cause);
  }
  Result<Config> config = ParseConfig(*bytes, groups);
  return config ? config : At(file.native(), config.error());
}

}  // namespace tierfs::cli
