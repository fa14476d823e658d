#pragma once

#include <compare>
#include <cstdint>
#include <utility>

#include "metad/layout/range_set.h"
#include "metad/namespace/inode.h"
#include "tools/simulator/setup.h"

namespace tierfs::simulator {

// A segment of a file, in one word.
class SegmentKey {
 public:
  static constexpr unsigned kFileBits = 22;

  SegmentKey() = default;
  SegmentKey(metad::FileId file, uint64_t index) : bits_((file << kIndexBits) | index) {}

  [[nodiscard]] metad::FileId file() const { return bits_ >> kIndexBits; }
  [[nodiscard]] uint64_t index() const { return bits_ & ((uint64_t{1} << kIndexBits) - 1); }

  friend auto operator<=>(SegmentKey, SegmentKey) = default;
  template <typename State>
  friend State AbslHashValue(State state, SegmentKey key) {
    return State::combine(std::move(state), key.bits_);
  }

 private:
  static constexpr unsigned kIndexBits = 64 - kFileBits;

  uint64_t bits_ = 0;
};

// Visits each segment's index, with the part of `range` that lies in it, counted from its start.
void ForEachSegment(metad::Range range, const auto& visit) {
  for (uint64_t at = range.begin; at < range.end;) {
    const uint64_t base = RoundDown(at, kSegmentBytes);
    const metad::Range part{at - base, std::min(range.end - base, kSegmentBytes)};
    visit(base / kSegmentBytes, part);
    at += part.size();
  }
}

}  // namespace tierfs::simulator
