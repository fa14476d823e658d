#pragma once

#include <bit>
#include <cstdint>
#include <initializer_list>
#include <random>

#include "base/env/clock.h"

namespace tierfs::test {

// Every choice of a history comes from here.
class Dice {
 public:
  explicit Dice(uint64_t seed) : random_(seed) {}

  uint64_t Any() { return random_(); }
  uint64_t Below(uint64_t bound) { return random_() % bound; }
  // Never, if `count` is zero.
  bool OneIn(uint64_t count) { return count != 0 && Below(count) == 0; }
  template <typename T>
  T OneOf(std::initializer_list<T> choices) {
    return std::data(choices)[Below(choices.size())];
  }
  // Each order of magnitude is as likely as the next.
  uint64_t UpTo(uint64_t most) { return Below(1 + (most >> Below(1 + std::bit_width(most)))); }
  Duration UpTo(Duration most) {
    return std::chrono::microseconds(UpTo(most / std::chrono::microseconds(1)));
  }

 private:
  std::mt19937_64 random_;
};

}  // namespace tierfs::test
