#pragma once

#include <algorithm>
#include <functional>
#include <tuple>
#include <vector>

#include "base/env/clock.h"
#include "metad/layout/heat.h"

namespace tierfs::simulator {

// Nothing is booked later than this, so no sum of times overflows.
inline constexpr Instant kEndOfTime{std::chrono::years(50)};

inline Duration Lasting(double seconds) {
  const double bounded = std::clamp(seconds, 0.0, Seconds(kEndOfTime.time_since_epoch()));
  return std::chrono::round<Duration>(std::chrono::duration<double>(bounded));
}

// The virtual clock, which starts at zero, and the background work that is due on it. Work that is due at
// the same instant is done in the order that it was put down.
class Agenda {
 public:
  [[nodiscard]] Instant now() const { return now_; }
  [[nodiscard]] metad::Moment moment() const { return Seconds(now_.time_since_epoch()); }

  void At(Instant due, std::function<void()> work) {
    items_.push_back({std::clamp(due, now_, kEndOfTime), ++serial_, std::move(work)});
    std::ranges::push_heap(items_, Later);
  }

  // False if there is none.
  bool DoNext() {
    if (items_.empty()) return false;
    std::ranges::pop_heap(items_, Later);
    const Item item = std::move(items_.back());
    items_.pop_back();
    now_ = item.due;
    item.work();
    return true;
  }

  // The clock never goes back.
  void AdvanceTo(Instant instant) {
    while (!items_.empty() && items_.front().due <= instant && !exhausted()) DoNext();
    now_ = std::clamp(instant, now_, kEndOfTime);
  }

  [[nodiscard]] bool exhausted() const { return now_ == kEndOfTime; }

 private:
  struct Item {
    Instant due;
    uint64_t serial = 0;
    std::function<void()> work;
  };

  static bool Later(const Item& a, const Item& b) {
    return std::tie(a.due, a.serial) > std::tie(b.due, b.serial);
  }

  Instant now_;
  uint64_t serial_ = 0;
  std::vector<Item> items_;
};

}  // namespace tierfs::simulator
