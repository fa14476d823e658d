#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "cli/config/config.h"
#include "cli/config/values.h"

// Emulated devices and links as the user describes them.

namespace tierfs::cli {

// A [[device_type]] or [[link_type]] table. What it leaves out comes from the type that it is `like`.
struct TypeSpec {
  std::string name;
  std::string like;
  tiers::Speed both;
  tiers::Speed read;
  tiers::Speed write;
  std::optional<uint64_t> capacity_bytes;
  std::optional<uint32_t> queue_depth;
  std::optional<double> seek_seconds;
  std::optional<double> mount_seconds;
};

std::span<const TableKey<TypeSpec>> AllDeviceTypeKeys();
std::span<const TableKey<TypeSpec>> AllLinkTypeKeys();
Result<> DefineDeviceType(tiers::Catalog& catalog, const TypeSpec& spec);
Result<> DefineLinkType(tiers::Catalog& catalog, const TypeSpec& spec);

Result<std::string> ParseTypeName(std::string_view text);
// Lengthens the path by names with commas between them.
Result<> AddLinks(tiers::Emulation& emulation, std::string_view text);
Result<double> ParseSlowdown(std::string_view text);

// Refuses an unknown type or link, and a tier's device that is larger than its type.
Result<> CheckHardware(const Config& config);

}  // namespace tierfs::cli
