#include "cli/config/config_sources.h"

#include <algorithm>

#include "base/text.h"
#include "cli/config/config_file.h"
#include "cli/config/hardware_spec.h"
#include "cli/errors.h"
#include "cli/paths.h"

namespace tierfs::cli {
namespace {

// Replaces what a weaker source said.
Result<> Overrule(const Option& option, std::span<const std::string> values, Config& config) {
  if (option.clear != nullptr) option.clear(config);
  for (const std::string& value : values) TRY(option.set(config, value));
  return {};
}

Result<> ApplyVariable(const Option& option, Config& config) {
  const std::string text = Environment(option.Variable());
  if (text.empty()) return {};
  std::vector<std::string> values = {text};
  if (option.clear != nullptr) {
    const std::vector<std::string_view> items = Split(text, ',');
    values.assign(items.begin(), items.end());
  }
  const Result<> applied = Overrule(option, values, config);
  return applied ? applied : At(option.Variable(), applied.error());
}

Result<> ApplyVariablesAndFlags(OptionGroups groups, std::span<const GivenFlag> flags, Config& config) {
  for (const Option& option : AllOptions()) {
    const auto flag = std::ranges::find(flags, &option, &GivenFlag::option);
    if (flag != flags.end()) {
      const Result<> applied = Overrule(option, flag->values, config);
      if (!applied) return At(option.Flag(), applied.error());
    } else if ((option.groups & groups) != 0 && option.reach != Option::Reach::kFlagOnly) {
      TRY(ApplyVariable(option, config));
    }
  }
  return {};
}

}  // namespace

Result<Config> GatherConfig(OptionGroups groups, std::span<const GivenFlag> flags) {
  // The stronger sources are applied twice: first to learn which file they name, then over it.
  Config config = EmptyConfig(groups);
  TRY(ApplyVariablesAndFlags(groups, flags, config));
  if (!config.file.empty()) {
    config = TRY(ReadConfigFile(Path(config.file), groups));
    TRY(ApplyVariablesAndFlags(groups, flags, config));
  }
  TRY(CheckHardware(config));
  return config;
}

}  // namespace tierfs::cli
