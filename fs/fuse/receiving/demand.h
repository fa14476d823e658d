#pragma once

#include <optional>

#include "base/bytes.h"
#include "base/meter/meter.h"

namespace tierfs::fs::fuse {

// What a request of the kernel asks for. Nothing if no program ever waits for it.
std::optional<meter::Demand> DemandOf(Bytes request);

}  // namespace tierfs::fs::fuse
