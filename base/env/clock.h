#pragma once

#include <chrono>
#include <cstdint>
#include <ctime>

namespace tierfs {

using Clock = std::chrono::steady_clock;
using Instant = Clock::time_point;
using Duration = std::chrono::nanoseconds;

// A file time. Unlike a count of nanoseconds, it holds every value that utimensat accepts.
struct Timestamp {
  int64_t seconds = 0;
  uint32_t nanoseconds = 0;

  static Timestamp From(const timespec& time) { return {time.tv_sec, static_cast<uint32_t>(time.tv_nsec)}; }
  static Timestamp Now() {
    timespec now{};
    clock_gettime(CLOCK_REALTIME, &now);
    return From(now);
  }
  [[nodiscard]] timespec ToTimespec() const { return {seconds, nanoseconds}; }
  friend auto operator<=>(const Timestamp&, const Timestamp&) = default;
};

inline double Seconds(Duration duration) { return std::chrono::duration<double>(duration).count(); }

}  // namespace tierfs
