#pragma once

#include <span>
#include <string_view>
#include <vector>

#include "tools/simulator/simulate.h"

namespace tierfs::simulator {

// One trace under each policy and eviction rule, over a range of sizes of the fastest tier.
struct Comparison {
  // A size is enough if the job then takes at most this much longer than with room for all of its data.
  static constexpr double kTolerance = 0.05;

  struct Series {
    std::string_view policy;
    std::string_view eviction;
    std::vector<Report> reports;  // One for each size.
  };

  std::vector<uint64_t> sizes;  // Rising.
  std::vector<Series> series;   // The setup's own first; then other policies; then other eviction rules.

  // For the setup's own policy and rule.
  uint64_t footprint_bytes = 0;
  double ample_seconds = 0;  // The job's time with room for all of it.
  uint64_t enough_bytes = 0;
  double enough_seconds = 0;
};

inline constexpr std::string_view kOptimal = "optimal";
std::string_view EvictionOf(const Setup& setup);

// The survey has the future. Without `sizes`, they double up to one that holds all of the job's data.
Result<Comparison> Compare(const Setup& setup, const Survey& survey, std::span<const uint64_t> sizes = {});

}  // namespace tierfs::simulator
