#pragma once

#include <cstdint>

#include "base/bytes.h"

namespace tierfs::tiers {

// XXH3, with the widest instructions that this processor has. Stored in records: the values must not change.
uint64_t Checksum(Bytes data, uint64_t seed = 0);

}  // namespace tierfs::tiers
