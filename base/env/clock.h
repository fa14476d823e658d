#pragma once

#include <chrono>
#include <cstdint>
#include <ctime>

#include "base/env/scheduler.h"

namespace tierfs {

struct Clock {
  static Instant Now() {
    return stand_in<Scheduler> != nullptr ? stand_in<Scheduler>->Now() : std::chrono::steady_clock::now();
  }
  // Since 1970.
  static Duration WallTime() {
    return stand_in<Scheduler> != nullptr ? stand_in<Scheduler>->WallTime()
                                          : std::chrono::system_clock::now().time_since_epoch();
  }
};

// A file time. Unlike a count of nanoseconds, it holds every value that utimensat accepts.
struct Timestamp {
  int64_t seconds = 0;
  uint32_t nanoseconds = 0;

  static Timestamp From(const timespec& time) { return {time.tv_sec, static_cast<uint32_t>(time.tv_nsec)}; }
  static Timestamp Now() {
    constexpr std::chrono::seconds kSecond{1};
    const Duration now = Clock::WallTime();
    return {now / kSecond, static_cast<uint32_t>((now % kSecond).count())};
  }
  [[nodiscard]] timespec ToTimespec() const { return {seconds, nanoseconds}; }
  friend auto operator<=>(const Timestamp&, const Timestamp&) = default;
};

inline double Seconds(Duration duration) { return std::chrono::duration<double>(duration).count(); }

}  // namespace tierfs
