#pragma once

#include <cstdint>

#include "base/env/clock.h"

namespace tierfs::placement {

// Tells when a burst of writes has ended, and how much room the next will need.
class Bursts {
 public:
  // Less than this many segments is a trickle.
  static constexpr uint64_t kLeastSegments = 4;

  struct Verdict {
    bool ended = false;
    Instant look_again;  // If it has not.
  };

  // `bytes` have been written since the last burst ended, and are more than a trickle. A burst ends with
  // an `interval` that adds only a trickle.
  Verdict Watch(uint64_t bytes, uint64_t segment_bytes, Instant now, Duration interval);
  // How much of a tier should be free for the next.
  [[nodiscard]] uint64_t RoomWanted(uint64_t capacity_bytes) const;
  [[nodiscard]] uint64_t last_bytes() const { return last_bytes_; }

 private:
  uint64_t seen_bytes_ = 0;
  Instant due_;
  uint64_t last_bytes_ = 0;
  Instant last_joins_until_;  // One that starts before this is the rest of it.
  uint64_t headroom_bytes_ = 0;
};

}  // namespace tierfs::placement
