#include "tiers/models/device_types.h"

#include <fmt/core.h>

#include <algorithm>

#include "base/text.h"

namespace tierfs::tiers {
namespace {

constexpr uint64_t kGigabyte = 1'000'000'000;

// docs/emulation.md gives the source of each figure.
std::vector<DeviceType> ShippedDevices() {
  return {
      {"ram", 128 * kGigabyte, {13.5e-9, 13'000e6}, {13.5e-9, 10'000e6}, 128},
      {"nvram", 256 * kGigabyte, {305e-9, 6'600e6}, {94e-9, 2'300e6}, 128},
      {"nvme", 1'200 * kGigabyte, {20e-6, 2'800e6}, {20e-6, 1'900e6}, 128},
      {"ssd", 1'600 * kGigabyte, {55e-6, 550e6}, {66e-6, 500e6}, 32},
      {"hdd", 2'400 * kGigabyte, {4.16e-3, 115e6}, {4.16e-3, 95e6}, 32, 7.5e-3},
      {"tape", 12'000 * kGigabyte, {0, 360e6}, {0, 360e6}, 1, 60, 15},
  };
}

std::vector<LinkType> ShippedLinks() {
  const auto link = [](std::string name, double microseconds, double gigabits) {
    return LinkType{std::move(name), {microseconds * 1e-6, gigabits * 1e9 / 8}};
  };
  return {link("1gbe", 100, 1),      link("10gbe", 50, 10),    link("25gbe", 30, 25),
          link("40gbe", 30, 40),     link("100gbe", 20, 100),  link("ib-qdr", 2.6, 32),
          link("ib-fdr", 1.4, 54.5), link("ib-edr", 1.2, 100), link("ib-hdr", 1.2, 200),
          link("ib-ndr", 1.2, 400)};
}

template <typename Type>
void Put(std::vector<Type>& types, Type type) {
  std::erase_if(types, [&](const Type& old) { return old.name == type.name; });
  types.push_back(std::move(type));
}

template <typename Type>
Result<Type> Find(const std::vector<Type>& types, std::string_view name, std::string_view noun,
                  std::string_view table) {
  if (const auto found = std::ranges::find(types, name, &Type::name); found != types.end()) return *found;
  std::string known;
  for (const Type& type : types) known += type.name + ", ";
  return Explained(EINVAL,
                   fmt::format("unknown {} \"{}\"; choose from {}or define it with [[{}]] in --config", noun,
                               Printable(name), known, table));
}

}  // namespace

Catalog::Catalog() : devices_(ShippedDevices()), links_(ShippedLinks()) {}

void Catalog::Define(DeviceType type) { Put(devices_, std::move(type)); }

void Catalog::Define(LinkType type) { Put(links_, std::move(type)); }

Result<DeviceType> Catalog::Device(std::string_view name) const {
  return Find(devices_, name, "device type", "device_type");
}

Result<LinkType> Catalog::Link(std::string_view name) const {
  return Find(links_, name, "link", "link_type");
}

}  // namespace tierfs::tiers
