#pragma once

#include <array>
#include <atomic>
#include <cstdint>

namespace tierfs::placement {

inline constexpr size_t kMostForecasters = 9;

// What has become of the bytes that were asked for, and of those that were not.
struct Traffic {
  struct Forecasts {
    std::atomic<uint64_t> fetched_bytes = 0;
    std::atomic<uint64_t> used_bytes = 0;
    std::atomic<uint64_t> wasted_bytes = 0;  // Left the tiers unread.
  };

  std::array<Forecasts, kMostForecasters> forecasts;
  std::atomic<uint64_t> hit_bytes = 0;
  std::atomic<uint64_t> miss_bytes = 0;
  std::atomic<uint64_t> promoted_bytes = 0;
  std::atomic<uint64_t> demoted_bytes = 0;
  // Reads that programs are waiting for the backing directory to answer, and that no forecast had begun.
  std::atomic<unsigned> demand_fetches = 0;
};

}  // namespace tierfs::placement
