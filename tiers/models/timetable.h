#pragma once

#include <vector>

#include "base/env/clock.h"

namespace tierfs::tiers {

// When something that serves one transfer at a time is busy: a device's medium, or one direction of a link.
class Timetable {
 public:
  // Takes `length` of free time from `from` on, in pieces if need be, and returns when the last piece ends.
  // So a transfer that is booked far ahead does not hold up one that fits before it.
  Instant Book(Instant from, Duration length);
  // Nothing will be booked before `moment` any more.
  void Forget(Instant moment);

 private:
  struct Spell {
    Instant begin;
    Instant end;
  };

  std::vector<Spell> busy_;  // In order, with free time between each two.
};

}  // namespace tierfs::tiers
