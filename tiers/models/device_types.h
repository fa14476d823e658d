#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "base/result.h"
#include "tiers/models/speed.h"

// Storage devices and network links on paper, for emulation and simulation.

namespace tierfs::tiers {

struct DeviceType {
  std::string name;
  uint64_t capacity_bytes = 0;  // Zero: no limit.
  Speed read;
  Speed write;
  uint32_t queue_depth = 128;  // So many requests wait out their latencies side by side.
  double seek_seconds = 0;     // For a transfer that does not start where the last one ended.
  double mount_seconds = 0;    // For the first transfer, and the first after a long rest.
};

// Its bandwidth holds in each direction, and its latency is that of a round trip.
struct LinkType {
  std::string name;
  Speed speed;
};

// What a device should behave like.
struct Emulation {
  std::string type;                // Empty: a device that takes no time.
  std::vector<std::string> links;  // The path to it. All the devices that name a link share it.
  Speed speed;                     // Where known, it replaces the type's.

  [[nodiscard]] bool wanted() const {
    return !type.empty() || !links.empty() || speed.latency_seconds > 0 || speed.bytes_per_second > 0;
  }
};

// The types that tierfs ships, and the user's own. Names are in lower case.
class Catalog {
 public:
  Catalog();

  // Each replaces one of the same name.
  void Define(DeviceType type);
  void Define(LinkType type);

  // The error for an unknown name lists the known ones.
  Result<DeviceType> Device(std::string_view name) const;
  Result<LinkType> Link(std::string_view name) const;

 private:
  std::vector<DeviceType> devices_;
  std::vector<LinkType> links_;
};

struct Hardware {
  Catalog catalog;
  double slowdown = 1;  // Multiplies every time, and divides every bandwidth.
  Emulation backing;
};

}  // namespace tierfs::tiers
