#pragma once

#include <atomic>
#include <cstdint>

namespace tierfs::tiers {

// How long a device takes. Zero means "not known".
struct Speed {
  double latency_seconds = 0;
  double bytes_per_second = 0;

  [[nodiscard]] double SecondsFor(uint64_t bytes) const {
    return latency_seconds + (static_cast<double>(bytes) / bytes_per_second);
  }
  // With `usual` in place of what is not known.
  [[nodiscard]] Speed Or(Speed usual) const {
    return {latency_seconds > 0 ? latency_seconds : usual.latency_seconds,
            bytes_per_second > 0 ? bytes_per_second : usual.bytes_per_second};
  }
};

inline constexpr Speed kUsualMemorySpeed{2e-6, 5e9};
inline constexpr Speed kUsualDiskSpeed{1e-4, 1e9};
inline constexpr Speed kUsualBackingSpeed{2e-3, 2e8};

// A speed that follows what is observed. Races only blur the estimate.
class SpeedModel {
 public:
  void Reset(Speed speed);
  void Observe(uint64_t bytes, double seconds);
  [[nodiscard]] Speed speed() const;

 private:
  std::atomic<double> latency_seconds_ = 0;
  std::atomic<double> seconds_per_byte_ = 0;
};

}  // namespace tierfs::tiers
