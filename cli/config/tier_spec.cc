#include "cli/config/tier_spec.h"

#include <algorithm>
#include <array>

#include "base/text.h"
#include "base/units.h"
#include "cli/config/hardware_spec.h"
#include "cli/errors.h"
#include "cli/paths.h"

namespace tierfs::cli {
namespace {

using placement::Packing, tiers::Emulation, tiers::Speed;
using Device = fs::DeviceOptions;
using Tier = fs::TierOptions;
using Text = std::string_view;

constexpr size_t kMostTiers = 255;
constexpr size_t kMostDevices = 255;

constexpr auto kTierKeys = std::to_array<TableKey<Tier>>({
    {"name", Into<ParseTierName, &Tier::name>},
    {"shared", Into<ParseSwitch, &Tier::shared>},
    {"spread", Into<ParseSpread, &Tier::spread>},
    {"compress", Into<ParseCodec, &Tier::packing, &Packing::codec>},
    {"dedup", Into<ParseSwitch, &Tier::packing, &Packing::dedup>},
});

constexpr auto kDeviceKeys = std::to_array<TableKey<Device>>({
    {"size", Into<ParseCapacity, &Device::capacity_bytes>},
    {"dir", Into<ParsePath, &Device::dir>},
    {"emulate", Into<ParseTypeName, &Device::emulation, &Emulation::type>},
    {"link", [](Device& device, Text text) { return AddLinks(device.emulation, text); }, /*takes_list=*/true},
    {"latency", Into<ParseLatency, &Device::read, &Speed::latency_seconds>},
    {"bandwidth", Into<ParseBandwidth, &Device::read, &Speed::bytes_per_second>},
    {"write_latency", Into<ParseLatency, &Device::write, &Speed::latency_seconds>},
    {"write_bandwidth", Into<ParseBandwidth, &Device::write, &Speed::bytes_per_second>},
});

Result<> SettleDevices(Tier& tier, const Device& own, bool simulated) {
  if (!tier.devices.empty()) {
    if (own.dir.empty() && own.capacity_bytes == 0) return {};
    return Fail(kWrongUsage, "tier {} has devices, and a dir or size of its own; give those to each device",
                tier.name);
  }
  if (own.capacity_bytes == 0) {
    return Fail(kWrongUsage, "tier {} has no size; add one, like size = \"4G\"", tier.name);
  }
  if (own.dir.empty() && !simulated && tier.name != kRamTier) {
    return Fail(kWrongUsage, "tier {} has no dir; give it one (only a tier named {} needs none)", tier.name,
                kRamTier);
  }
  if (own.dir.empty() && !simulated && tier.shared) {
    return Fail(kWrongUsage, "tier {} is shared and has no dir; give the folder that the jobs share",
                tier.name);
  }
  tier.devices.push_back(own);
  return {};
}

}  // namespace

std::span<const TableKey<Tier>> AllTierKeys() { return kTierKeys; }

std::span<const TableKey<Device>> AllDeviceKeys() { return kDeviceKeys; }

Result<uint64_t> ParseCapacity(Text text) {
  const uint64_t bytes = TRY(ParseSize(text));
  if (bytes >= kMiB) return bytes;
  return Fail(kWrongUsage, "{} is too small for a tier; give at least 1M", FormatSize(bytes));
}

Result<TierSpec> ParseTier(Text text) {
  const std::vector<Text> fields = Split(text, ':');
  if (fields.size() < 2) {
    return Fail(kWrongUsage, "\"{}\" is not NAME:SIZE[:DIR]; write it like ram:4G or nvme:500G:/local", text);
  }
  TierSpec spec;
  spec.tier.name = TRY(ParseTierName(fields[0]));
  spec.own.capacity_bytes = TRY(ParseCapacity(fields[1]));
  // The folder is all the rest, since its name may hold colons.
  if (fields.size() > 2) spec.own.dir = TRY(ParsePath(text.substr(fields[0].size() + fields[1].size() + 2)));
  return spec;
}

Result<> AddDevice(Tier& tier, Device device, bool simulated) {
  if (device.dir.empty() && !simulated)
    return Fail(kWrongUsage, "a device has no dir; add one, like dir = \"/local/nvme\"");
  if (device.capacity_bytes == 0)
    return Fail(kWrongUsage, "a device has no size; add one, like size = \"4G\"");
  const auto plain = [](const Device& some) { return (some.dir / "").lexically_normal(); };
  if (!device.dir.empty() && std::ranges::count(tier.devices, plain(device), plain) != 0) {
    return Fail(kWrongUsage, "{} is given twice in one tier; give each device a folder of its own",
                device.dir.native());
  }
  if (tier.devices.size() == kMostDevices)
    return Fail(kWrongUsage, "too many devices; give a tier at most {}", kMostDevices);
  tier.devices.push_back(std::move(device));
  return {};
}

Result<> AddTier(std::vector<Tier>& tiers, TierSpec spec, bool simulated) {
  Tier& tier = spec.tier;
  if (tier.name.empty()) return Fail(kWrongUsage, "a tier has no name; add one, like name = \"ram\"");
  TRY(SettleDevices(tier, spec.own, simulated));
  for (Device& device : tier.devices) {
    device.write = device.write.Or(device.read).Or(spec.own.write).Or(spec.own.read);
    device.read = device.read.Or(spec.own.read);
    if (device.emulation.type.empty()) device.emulation.type = spec.own.emulation.type;
    if (device.emulation.links.empty()) device.emulation.links = spec.own.emulation.links;
  }
  if (std::ranges::count(tiers, tier.name, &Tier::name) != 0) {
    return Fail(kWrongUsage, "two tiers are named {}; rename one", tier.name);
  }
  if (tiers.size() == kMostTiers) return Fail(kWrongUsage, "too many tiers; give at most {}", kMostTiers);
  tiers.push_back(std::move(tier));
  return {};
}

}  // namespace tierfs::cli
