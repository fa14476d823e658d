#pragma once

#include <cstdint>
#include <span>

namespace tierfs {

using Bytes = std::span<const char>;
using MutableBytes = std::span<char>;

inline constexpr uint64_t kKiB = 1024;
inline constexpr uint64_t kMiB = 1024 * kKiB;
inline constexpr uint64_t kGiB = 1024 * kMiB;
inline constexpr uint64_t kPageBytes = 4 * kKiB;

constexpr uint64_t RoundDown(uint64_t value, uint64_t unit) { return value - (value % unit); }
constexpr uint64_t RoundUp(uint64_t value, uint64_t unit) { return RoundDown(value + unit - 1, unit); }
// Zero if there is none.
constexpr uint64_t Excess(uint64_t amount, uint64_t over) { return amount > over ? amount - over : 0; }

}  // namespace tierfs
