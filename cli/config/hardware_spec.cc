#include "cli/config/hardware_spec.h"

#include <algorithm>
#include <array>
#include <charconv>

#include "base/text.h"
#include "base/units.h"
#include "cli/errors.h"
#include "tiers/models/device_model.h"

namespace tierfs::cli {
namespace {

using tiers::Speed;
using Text = std::string_view;

template <typename Number>
Result<Number> ParseBetween(Text text, Number least, Number most, Text noun) {
  const Text digits = Trim(text);
  Number number{};
  const auto [end, error] = std::from_chars(digits.begin(), digits.end(), number);
  if (error == std::errc() && end == digits.end() && number >= least && number <= most) return number;
  return Fail(kWrongUsage, "\"{}\" is not {}; give a number from {} to {}", text, noun, least, most);
}

Result<uint32_t> ParseQueueDepth(Text text) {
  return ParseBetween<uint32_t>(text, 1, 65'536, "a queue depth");
}

Result<double> ParseCost(Text text) {
  const Duration cost = TRY(ParseDuration(text));
  if (cost <= std::chrono::hours(1)) return Seconds(cost);
  return Fail(kWrongUsage, "{} is too long; give at most an hour", text);
}

constexpr auto kDeviceTypeKeys = std::to_array<TableKey<TypeSpec>>({
    {"name", Into<ParseTypeName, &TypeSpec::name>},
    {"like", Into<ParseTypeName, &TypeSpec::like>},
    {"latency", Into<ParseLatency, &TypeSpec::both, &Speed::latency_seconds>},
    {"bandwidth", Into<ParseBandwidth, &TypeSpec::both, &Speed::bytes_per_second>},
    {"read_latency", Into<ParseLatency, &TypeSpec::read, &Speed::latency_seconds>},
    {"read_bandwidth", Into<ParseBandwidth, &TypeSpec::read, &Speed::bytes_per_second>},
    {"write_latency", Into<ParseLatency, &TypeSpec::write, &Speed::latency_seconds>},
    {"write_bandwidth", Into<ParseBandwidth, &TypeSpec::write, &Speed::bytes_per_second>},
    {"capacity", Into<ParseSize, &TypeSpec::capacity_bytes>},
    {"queue_depth", Into<ParseQueueDepth, &TypeSpec::queue_depth>},
    {"seek", Into<ParseCost, &TypeSpec::seek_seconds>},
    {"mount", Into<ParseCost, &TypeSpec::mount_seconds>},
});
// A link has the first of them.
constexpr size_t kLinkTypeKeys = 4;

Result<> CheckComplete(const std::string& name, Text noun, double least_bandwidth) {
  if (name.empty()) return Fail(kWrongUsage, "a {} has no name; add one, like name = \"mine\"", noun);
  if (least_bandwidth > 0) return {};
  return Fail(kWrongUsage, "{} {} has no bandwidth; add one, like bandwidth = \"200MB/s\"", noun, name);
}

Result<> CheckDevice(tiers::Testbed& testbed, const fs::DeviceOptions& device) {
  const uint64_t capacity_bytes = TRY(testbed.Add(device.emulation))->type().capacity_bytes;
  if (capacity_bytes == 0 || device.capacity_bytes <= capacity_bytes) return {};
  return Fail(kWrongUsage,
              "{} is more than the {} of a device of type {}; give a smaller size, or more devices",
              FormatSize(device.capacity_bytes), FormatSize(capacity_bytes), device.emulation.type);
}

}  // namespace

std::span<const TableKey<TypeSpec>> AllDeviceTypeKeys() { return kDeviceTypeKeys; }

std::span<const TableKey<TypeSpec>> AllLinkTypeKeys() { return AllDeviceTypeKeys().first(kLinkTypeKeys); }

Result<> DefineDeviceType(tiers::Catalog& catalog, const TypeSpec& spec) {
  tiers::DeviceType type = spec.like.empty() ? tiers::DeviceType() : TRY(catalog.Device(spec.like));
  type.name = spec.name;
  type.read = spec.read.Or(spec.both).Or(type.read);
  type.write = spec.write.Or(spec.both).Or(type.write);
  type.capacity_bytes = spec.capacity_bytes.value_or(type.capacity_bytes);
  type.queue_depth = spec.queue_depth.value_or(type.queue_depth);
  type.seek_seconds = spec.seek_seconds.value_or(type.seek_seconds);
  type.mount_seconds = spec.mount_seconds.value_or(type.mount_seconds);
  TRY(CheckComplete(type.name, "device type",
                    std::min(type.read.bytes_per_second, type.write.bytes_per_second)));
  catalog.Define(std::move(type));
  return {};
}

Result<> DefineLinkType(tiers::Catalog& catalog, const TypeSpec& spec) {
  const tiers::Speed speed = spec.like.empty() ? spec.both : spec.both.Or(TRY(catalog.Link(spec.like)).speed);
  TRY(CheckComplete(spec.name, "link", speed.bytes_per_second));
  catalog.Define(tiers::LinkType{spec.name, speed});
  return {};
}

Result<std::string> ParseTypeName(Text text) {
  Result<std::string> name = ParseTierName(text);
  if (name) return name;
  return Fail(kWrongUsage, "\"{}\" is not the name of a type; use 1 to 32 letters, digits, - or _", text);
}

Result<> AddLinks(tiers::Emulation& emulation, Text text) {
  std::vector<std::string>& links = emulation.links;
  for (const Text piece : Split(text, ',')) {
    std::string name = TRY(ParseTypeName(piece));
    if (std::ranges::count(links, name) != 0) {
      return Fail(kWrongUsage,
                  "{0} is in the path twice; define a second link with [[link_type]] and like = \"{0}\"",
                  name);
    }
    links.push_back(std::move(name));
  }
  return {};
}

Result<double> ParseSlowdown(Text text) { return ParseBetween<double>(text, 0.001, 100'000, "a factor"); }

Result<> CheckHardware(const Config& config) {
  tiers::Testbed testbed(config.hardware.catalog);
  TRY(testbed.Add(config.hardware.backing));
  for (const fs::TierOptions& tier : config.tiers) {
    for (const fs::DeviceOptions& device : tier.devices) {
      if (const Result<> checked = CheckDevice(testbed, device); !checked)
        return At("tier " + tier.name, checked.error());
    }
  }
  return {};
}

}  // namespace tierfs::cli
