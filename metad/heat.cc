#include "metad/heat.h"

#include <algorithm>
#include <bit>
#include <cmath>

namespace tierfs::metad {
namespace {

constexpr uint32_t kLargestCount = 1U << (Heat::kRungs - 1);
constexpr double kPauseSeconds = 1;

uint32_t CountOf(const Heat& heat) { return std::clamp<uint32_t>(heat.references, 1, kLargestCount); }

// The score at the last reference.
double Peak(const Heat& heat) {
  const uint32_t count = CountOf(heat);
  const auto rung = static_cast<unsigned>(std::bit_width(count) - 1);
  const double below = heat.sums[rung];
  if (std::has_single_bit(count)) return below;
  return below * std::pow(heat.sums[rung + 1] / below, std::log2(count) - rung);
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
  // Halving n squares the decay.
  double decay = references == 0 ? 0 : std::exp2(std::min(last - now, 0.0) / (kStepSeconds * kLargestCount));
  for (unsigned rung = kRungs; rung-- > 0; decay *= decay) {
    sums[rung] = static_cast<float>(1 + (sums[rung] * decay));
  }
  references += references < UINT32_MAX ? 1 : 0;
  last = now;
}

double Heat::Score(Moment now) const {
  if (references == 0) return 0;
  return Peak(*this) * std::exp2(std::min(last - now, 0.0) / (kStepSeconds * CountOf(*this)));
}

Moment Heat::CoolsAt(double weight) const {
  if (references == 0) return last;
  return last + (kStepSeconds * CountOf(*this) * std::log2(2 * weight * Peak(*this)));
}

}  // namespace tierfs::metad
