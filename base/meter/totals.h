#pragma once

#include <array>
#include <cstdint>
#include <numeric>

#include "base/env/clock.h"

namespace tierfs::meter {

// Why a program has no answer yet.
enum class Cause : uint8_t {
  kRoom,         // A write finds no room in the tiers.
  kBackingRead,  // A read needs bytes from the backing directory.
  kRead,
  kWrite,
  kSync,
  kNames,  // All the rest: opens, closes, names and attributes.
  kLock,
};
inline constexpr size_t kCauses = static_cast<size_t>(Cause::kLock) + 1;

// Wall time during which a request was waiting for its answer. Requests that overlap share their time, so the
// causes add up to no more than the time that has passed.
struct Blocked {
  Duration& operator[](Cause cause) { return by_cause[static_cast<size_t>(cause)]; }
  Duration operator[](Cause cause) const { return by_cause[static_cast<size_t>(cause)]; }
  [[nodiscard]] Duration all() const { return std::reduce(by_cause.begin(), by_cause.end()); }
  friend bool operator==(const Blocked&, const Blocked&) = default;

  std::array<Duration, kCauses> by_cause{};
};

// What programs have asked of a mount.
struct Totals {
  friend bool operator==(const Totals&, const Totals&) = default;

  uint64_t requests = 0;
  uint64_t read_bytes = 0;
  uint64_t written_bytes = 0;
  Blocked blocked;
  // The opens after which the kernel had the file's pages and asked for none, and the sizes of those files.
  // An open counts at once, and no longer when it leads to a read.
  uint64_t cached_opens = 0;
  uint64_t cached_bytes = 0;
};

}  // namespace tierfs::meter
