#include "tiers/models/speed.h"

#include <algorithm>

#include "base/bytes.h"

namespace tierfs::tiers {
namespace {

constexpr auto kRelaxed = std::memory_order_relaxed;
// A transfer up to the first size says what the latency is, and one from the second what the bandwidth is.
constexpr uint64_t kSmallBytes = 16 * kKiB;
constexpr uint64_t kLargeBytes = 128 * kKiB;

// One sample counts for little, and one stall for no more than a few samples.
void Follow(std::atomic<double>& estimate, double sample) {
  constexpr double kShare = 1.0 / 16;
  constexpr double kMostTimes = 8;
  const double old = estimate.load(kRelaxed);
  estimate.store(old + (kShare * (std::min(sample, kMostTimes * old) - old)), kRelaxed);
}

}  // namespace

void SpeedModel::Reset(Speed speed) {
  latency_seconds_ = speed.latency_seconds;
  seconds_per_byte_ = 1 / speed.bytes_per_second;
}

void SpeedModel::Observe(uint64_t bytes, double seconds) {
  if (seconds <= 0) return;
  const auto size = static_cast<double>(bytes);
  if (bytes <= kSmallBytes) {
    Follow(latency_seconds_, std::max(seconds - (size * seconds_per_byte_.load(kRelaxed)), seconds / 2));
  } else if (bytes >= kLargeBytes) {
    // No transfer is quicker than the latency.
    if (seconds < latency_seconds_.load(kRelaxed)) Follow(latency_seconds_, seconds / 2);
    Follow(seconds_per_byte_, std::max(seconds - latency_seconds_.load(kRelaxed), seconds / 2) / size);
  }
}

Speed SpeedModel::speed() const {
  return {latency_seconds_.load(kRelaxed), 1 / seconds_per_byte_.load(kRelaxed)};
}

}  // namespace tierfs::tiers
