#include "tools/simulator/comparison.h"

#include <algorithm>
#include <bit>
#include <thread>

#include "base/env/parallel.h"
#include "placement/policies/eviction.h"
#include "placement/policies/policy.h"

namespace tierfs::simulator {
namespace {

constexpr size_t kMostSizes = 9;
constexpr unsigned kMostAtOnce = 8;
// The size that is enough is found to within this part of itself.
constexpr uint64_t kPrecision = 16;

// The devices of the fastest tier keep their proportions.
Setup Resized(Setup setup, uint64_t bytes) {
  double total = 0;
  for (const DeviceSetup& device : setup.tiers.front().devices)
    total += static_cast<double>(device.capacity_bytes);
  for (DeviceSetup& device : setup.tiers.front().devices) {
    const double share = static_cast<double>(device.capacity_bytes) / total;
    device.capacity_bytes =
        std::max(static_cast<uint64_t>(share * static_cast<double>(bytes)), kSegmentBytes);
  }
  return setup;
}

std::vector<Setup> VariantsOf(const Setup& setup) {
  std::vector<Setup> variants = {setup};
  for (size_t policy = 0; policy < placement::AllPolicies().size(); ++policy) {
    if (policy != setup.placement.policy) variants.emplace_back(setup).placement.policy = policy;
  }
  for (size_t eviction = 0; eviction < placement::AllEvictions().size(); ++eviction) {
    if (eviction == setup.placement.eviction && !setup.optimal) continue;
    variants.emplace_back(setup).placement.eviction = eviction;
    variants.back().optimal = false;
  }
  if (!setup.optimal) variants.emplace_back(setup).optimal = true;
  return variants;
}

std::vector<uint64_t> SizesUpTo(uint64_t largest) {
  std::vector<uint64_t> sizes;
  for (uint64_t bytes = largest; bytes >= kSegmentBytes && sizes.size() < kMostSizes; bytes /= 2)
    sizes.insert(sizes.begin(), bytes);
  return sizes;
}

Result<std::vector<Comparison::Series>> RunAll(const Setup& setup, const Survey& survey,
                                               std::span<const uint64_t> sizes) {
  const std::vector<Setup> variants = VariantsOf(setup);
  std::vector<Result<Report>> reports(variants.size() * sizes.size());
  ForEachInParallel(
      reports.size(), std::clamp(std::thread::hardware_concurrency(), 1U, kMostAtOnce), [&](size_t at) {
        reports[at] = Simulate(Resized(variants[at / sizes.size()], sizes[at % sizes.size()]), survey);
      });
  std::vector<Comparison::Series> all;
  auto next = reports.begin();
  for (const Setup& variant : variants) {
    all.push_back({placement::AllPolicies()[variant.placement.policy].name, EvictionOf(variant)});
    while (all.back().reports.size() < sizes.size()) all.back().reports.push_back(TRY(*next++));
  }
  return all;
}

// Halves the distance between a size that is too small and one that is enough. More room is not always
// quicker, so it starts above the largest size that was seen to be too small.
Result<> FindEnough(const Setup& setup, const Survey& survey, uint64_t ample_bytes, Comparison& comparison) {
  comparison.ample_seconds = TRY(Simulate(Resized(setup, ample_bytes), survey)).job_seconds;
  comparison.enough_bytes = ample_bytes;
  comparison.enough_seconds = comparison.ample_seconds;
  uint64_t too_small = 0;
  const auto judge = [&](uint64_t bytes, double seconds) {
    if (seconds > comparison.ample_seconds * (1 + Comparison::kTolerance)) {
      too_small = bytes;
    } else {
      comparison.enough_bytes = bytes;
      comparison.enough_seconds = seconds;
    }
  };
  for (size_t at = comparison.sizes.size(); at-- > 0 && too_small == 0;) {
    if (comparison.sizes[at] < ample_bytes)
      judge(comparison.sizes[at], comparison.series.front().reports[at].job_seconds);
  }
  while (comparison.enough_bytes - too_small >=
         std::max(2 * kSegmentBytes, comparison.enough_bytes / kPrecision)) {
    const uint64_t bytes = RoundDown((too_small + comparison.enough_bytes) / 2, kSegmentBytes);
    if (bytes <= too_small) break;
    judge(bytes, TRY(Simulate(Resized(setup, bytes), survey)).job_seconds);
  }
  return {};
}

}  // namespace

std::string_view EvictionOf(const Setup& setup) {
  return setup.optimal ? kOptimal : placement::AllEvictions()[setup.placement.eviction].name;
}

Result<Comparison> Compare(const Setup& setup, const Survey& survey, std::span<const uint64_t> sizes) {
  Comparison comparison{.sizes = {sizes.begin(), sizes.end()}, .footprint_bytes = survey.FootprintBytes()};
  // Landing starts early, and prefetching holds back, in tiers that are nearly full.
  const uint64_t ample_bytes = std::bit_ceil(std::max(2 * comparison.footprint_bytes, 64 * kSegmentBytes));
  if (sizes.empty()) comparison.sizes = SizesUpTo(ample_bytes);
  std::ranges::sort(comparison.sizes);
  comparison.sizes.erase(std::ranges::unique(comparison.sizes).begin(), comparison.sizes.end());
  comparison.series = TRY(RunAll(setup, survey, comparison.sizes));
  TRY(FindEnough(setup, survey, ample_bytes, comparison));
  return comparison;
}

}  // namespace tierfs::simulator
