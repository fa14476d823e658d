#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "base/bytes.h"
#include "placement/policies/spread.h"
#include "placement/rules/settings.h"
#include "tiers/models/device_types.h"

namespace tierfs::simulator {

inline constexpr uint64_t kSegmentBytes = kMiB;

struct DeviceSetup {
  uint64_t capacity_bytes = 0;  // At least one segment.
  tiers::Emulation emulation;
};

struct TierSetup {
  std::string name;
  std::vector<DeviceSetup> devices;
  placement::Spread spread = placement::Spread::kWeighted;
};

// The mount that a trace is replayed through.
struct Setup {
  std::vector<TierSetup> tiers;  // Fastest first; from 1 to 255.
  tiers::Hardware hardware;
  placement::Settings placement;
  bool optimal = false;  // Belady's rule, in place of the settings' eviction rule.
};

}  // namespace tierfs::simulator
