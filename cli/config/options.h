#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>

#include "base/result.h"
#include "cli/config/config.h"

namespace tierfs::cli {

// Each option is in some groups, and each command takes some groups.
using OptionGroups = uint32_t;
inline constexpr OptionGroups kMountOptions = 1U << 0U;
inline constexpr OptionGroups kDrainOptions = 1U << 1U;
inline constexpr OptionGroups kStateOption = 1U << 2U;
inline constexpr OptionGroups kEngineOption = 1U << 3U;
inline constexpr OptionGroups kForegroundOption = 1U << 4U;
inline constexpr OptionGroups kJsonOption = 1U << 5U;
inline constexpr OptionGroups kWatchOption = 1U << 6U;
inline constexpr OptionGroups kTargetTierOption = 1U << 7U;
inline constexpr OptionGroups kProfileOptions = 1U << 8U;
inline constexpr OptionGroups kEmulateOptions = 1U << 9U;
inline constexpr OptionGroups kHardwareOptions = 1U << 10U;
inline constexpr OptionGroups kSimulateOptions = 1U << 11U;
inline constexpr OptionGroups kLauncherOption = 1U << 12U;
inline constexpr OptionGroups kRunOptions = 1U << 13U;
inline constexpr OptionGroups kOutputOption = 1U << 14U;
inline constexpr OptionGroups kPrometheusOption = 1U << 15U;
inline constexpr OptionGroups kRecoverOptions = 1U << 16U;

// One entry defines a flag, a TIERFS_* variable and a key of the configuration file.
struct Option {
  enum class Reach : uint8_t { kEverywhere, kFlagAndVariable, kFlagOnly };

  std::string_view name;        // The flag, without its dashes.
  std::string_view value_name;  // Empty for a switch.
  std::string_view help;
  OptionGroups groups = 0;
  Result<> (*set)(Config& config, std::string_view value) = nullptr;
  // Only for an option that may be repeated: empties its list.
  void (*clear)(Config& config) = nullptr;
  Reach reach = Reach::kEverywhere;
  std::string_view short_flag;  // Such as "-o". Few have one.

  [[nodiscard]] std::string Flag() const;      // --flush-interval
  [[nodiscard]] std::string Variable() const;  // TIERFS_FLUSH_INTERVAL
  [[nodiscard]] std::string Key() const;       // flush_interval
};

std::span<const Option> AllOptions();

// What a command with these groups starts from.
Config EmptyConfig(OptionGroups groups);

}  // namespace tierfs::cli
