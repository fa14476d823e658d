#include "cli/config/simulation_setup.h"

#include "cli/config/rule_spec.h"
#include "cli/config/tier_spec.h"

namespace tierfs::cli {
namespace {

constexpr uint64_t kDefaultRamBytes = 4 * kGiB;
constexpr std::string_view kDefaultType = "nvme";

bool IsKnown(tiers::Speed speed) { return speed.latency_seconds > 0 || speed.bytes_per_second > 0; }

// What it emulates; or else the type that its tier is named after, with any figures that it was given.
Result<tiers::Emulation> EmulationOf(const fs::DeviceOptions& device, const std::string& tier,
                                     const std::string& unique_name, tiers::Catalog& catalog) {
  tiers::Emulation emulation = device.emulation;
  if (!emulation.type.empty()) return emulation;
  emulation.type = catalog.Device(tier) ? tier : kDefaultType;
  if (!IsKnown(device.read) && !IsKnown(device.write)) return emulation;
  tiers::DeviceType type = TRY(catalog.Device(emulation.type));
  type.name = emulation.type = unique_name;
  type.read = device.read.Or(type.read);
  type.write = device.write.Or(type.write);
  catalog.Define(std::move(type));
  return emulation;
}

}  // namespace

Result<simulator::Setup> SimulationSetupOf(Config config) {
  if (config.tiers.empty())
    config.tiers = {{.name = std::string(kRamTier), .devices = {{.capacity_bytes = kDefaultRamBytes}}}};
  TRY(BindRules(config.placement, config.tiers));
  simulator::Setup setup{
      .hardware = config.hardware, .placement = config.placement, .optimal = config.simulation.optimal};
  if (setup.hardware.backing.type.empty())
    setup.hardware.backing.speed = config.placement.backing_speed.Or(tiers::kUsualBackingSpeed);
  for (const fs::TierOptions& tier : config.tiers) {
    simulator::TierSetup& added =
        setup.tiers.emplace_back(simulator::TierSetup{.name = tier.name, .spread = tier.spread});
    for (const fs::DeviceOptions& device : tier.devices) {
      // No name that a user can give has a dot.
      const std::string unique_name = tier.name + '.' + std::to_string(added.devices.size() + 1);
      tiers::Emulation emulation = TRY(EmulationOf(device, tier.name, unique_name, setup.hardware.catalog));
      added.devices.push_back({device.capacity_bytes, std::move(emulation)});
    }
  }
  return setup;
}

std::vector<std::string_view> UnsimulatedKeys(const Config& config) {
  std::vector<std::string_view> keys;
  const auto note = [&](std::string_view key, const auto& items, const auto& sets_it) {
    if (std::ranges::any_of(items, sets_it)) keys.push_back(key);
  };
  note("compress", config.tiers, [](const auto& tier) { return tier.packing.codec != tiers::Codec::kNone; });
  note("dedup", config.tiers, [](const auto& tier) { return tier.packing.dedup; });
  note("lifetime", config.placement.rules, [](const auto& rule) { return rule.lifetime.has_value(); });
  note("pipeline", config.pipelines, [](const auto& rule) { return rule.sets_stages; });
  return keys;
}

}  // namespace tierfs::cli
