#include "placement/policies/policy.h"

#include <array>
#include <cmath>

#include "placement/policies/catalog.h"

namespace tierfs::placement {

std::span<const Policy> AllPolicies() {
  static const std::array kPolicies{BandwidthPolicy(), LocalityPolicy(), HotPolicy(), RecentPolicy()};
  return kPolicies;
}

// A segment with one reference has that reference's score. Above that, it is the steps that it stays warm.
double Reuse(Moment cools_at, Moment now) {
  const double steps = (cools_at - now) / metad::Heat::kStepSeconds;
  return steps < 1 ? std::exp2(steps - 1) : steps;
}

}  // namespace tierfs::placement
