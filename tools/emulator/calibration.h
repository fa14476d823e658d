#pragma once

#include <filesystem>

#include "tiers/models/speed.h"

namespace tierfs::fs::emulator {

struct HostSpeed {
  tiers::Speed transit;  // What a request usually spends in the kernel, there and back.
  // No request is faster: the quickest round trip, and the two copies that every byte takes.
  tiers::Speed best;
};

// Takes about 10 ms, asking the emulator at `mountpoint` questions that it answers at once.
HostSpeed MeasureHost(const std::filesystem::path& mountpoint);

}  // namespace tierfs::fs::emulator
