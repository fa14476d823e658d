#pragma once

#include <cstdint>

#include "base/bytes.h"

namespace tierfs::tiers {

// Stored in records: the values must not change.
enum class Codec : uint8_t { kNone, kLz4, kZstd };

// Writes `plain` to `out`, which is at least as large, and returns how much of it that took. Bytes that do
// not shrink are copied as they are, so that size means that they were.
size_t CompressOrCopy(Codec codec, Bytes plain, MutableBytes out);

// The reverse. False unless `stored` fills `plain` exactly. Safe with any bytes.
[[nodiscard]] bool Expand(Codec codec, Bytes stored, MutableBytes plain);

}  // namespace tierfs::tiers
