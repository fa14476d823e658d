#include "metad/layout/heat.h"

#include <algorithm>
#include <bit>
#include <cmath>

namespace tierfs::metad {
namespace {

constexpr uint32_t kLargestCount = 1U << (Heat::kRungs - 1);
constexpr double kPauseSeconds = 1;

uint32_t CountOf(const Heat& heat) { return std::clamp<uint32_t>(heat.references, 1, kLargestCount); }

// How far each count lies between its rung and the next.
const std::array<double, kLargestCount + 1> kShares = [] {
  std::array<double, kLargestCount + 1> shares{};
  for (uint32_t count = 1; count <= kLargestCount; ++count)
    shares[count] = std::log2(static_cast<double>(count) / std::bit_floor(count));
  return shares;
}();

// The binary logarithm of `factor` times the score at the last reference.
double LogOfPeak(const Heat& heat, double factor) {
  const uint32_t count = CountOf(heat);
  const auto rung = static_cast<unsigned>(std::bit_width(count) - 1);
  const double below = heat.sums[rung];
  const double at_rung = std::log2(factor * below);
  return count == 1U << rung ? at_rung : at_rung + (kShares[count] * std::log2(heat.sums[rung + 1] / below));
}

}  // namespace

bool Heat::Touch(Moment now, uint32_t offset, uint32_t size, uint32_t segment_bytes) {
  if (references > 0 && now - last < kPauseSeconds && offset != first_offset &&
      bytes + size <= segment_bytes) {
    bytes += size;
    return false;
  }
  AddReference(now);
  first_offset = offset;
  bytes = size;
  return true;
}

void Heat::AddReference(Moment now) {
  if (references == 0) {
    sums.fill(1);
  } else {
    // Halving n squares the decay.
    double decay = std::exp2(std::min(last - now, 0.0) / (kStepSeconds * kLargestCount));
#pragma GCC unroll 7
    for (unsigned step = 1; step <= kRungs; ++step, decay *= decay)
      sums[kRungs - step] = static_cast<float>(1 + (sums[kRungs - step] * decay));
  }
  references += references < UINT32_MAX ? 1 : 0;
  last = now;
}

double Heat::Score(Moment now) const {
  if (references == 0) return 0;
  return std::exp2(LogOfPeak(*this, 1) + (std::min(last - now, 0.0) / (kStepSeconds * CountOf(*this))));
}

Moment Heat::CoolsAt(double weight) const {
  if (references == 0) return last;
  return last + (kStepSeconds * CountOf(*this) * LogOfPeak(*this, 2 * weight));
}

}  // namespace tierfs::metad
