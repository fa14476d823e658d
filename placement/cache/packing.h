#pragma once

#include "tiers/pool/compression.h"

namespace tierfs::placement {

// What a tier does to hold more.
struct Packing {
  tiers::Codec codec = tiers::Codec::kNone;
  bool dedup = false;

  [[nodiscard]] bool any() const { return dedup || codec != tiers::Codec::kNone; }
};

}  // namespace tierfs::placement
