#include "tiers/models/timetable.h"

#include <algorithm>

namespace tierfs::tiers {

Instant Timetable::Book(Instant from, Duration length) {
  if (length <= Duration::zero()) return from;
  // Most bookings come after all the others.
  if (busy_.empty() || busy_.back().end < from) return busy_.emplace_back(Spell{from, from + length}).end;
  if (busy_.back().begin <= from) return busy_.back().end += length;
  // The new spell swallows those that it meets, and each of them puts its end off.
  auto first = busy_.end();
  while (first != busy_.begin() && std::prev(first)->end >= from) --first;
  Spell spell{from, from + length};
  auto next = first;
  for (; next != busy_.end() && next->begin < spell.end; ++next) {
    spell.begin = std::min(spell.begin, next->begin);
    spell.end += next->end - std::max(next->begin, from);
  }
  const Instant done = spell.end;
  if (next != busy_.end() && next->begin == done) spell.end = (next++)->end;
  if (first == next) {
    busy_.insert(first, spell);
  } else {
    *first = spell;
    busy_.erase(first + 1, next);
  }
  return done;
}

void Timetable::Forget(Instant moment) {
  // Half at a time, so that each spell is moved only once on average.
  const auto middle = busy_.begin() + (std::ssize(busy_) / 2);
  if (!busy_.empty() && middle->end < moment) busy_.erase(busy_.begin(), middle + 1);
}

}  // namespace tierfs::tiers
