#pragma once

#include <array>
#include <cstdint>

namespace tierfs::metad {

// Seconds on whatever clock the caller keeps: the wall's in the daemon, a virtual one in a simulation.
using Moment = double;

// How much a segment is used: the sum, over its n references, of (1/2)^(age / n), with ages in steps.
//
// Each reference changes n for all earlier terms, so the sum cannot be carried forward. It is kept instead
// for n = 1, 2, 4 ... 64, where it is exact, and interpolated between those. Beyond 64, n stays at 64.
struct Heat {
  static constexpr double kStepSeconds = 10;
  static constexpr unsigned kRungs = 7;

  // Notes a request for bytes of the segment. The requests of one pass over it are one reference: a new one
  // begins after a pause, after a segment's worth of bytes, or where the last began. True if it is new.
  bool Touch(Moment now, uint32_t offset, uint32_t size, uint32_t segment_bytes);
  void AddReference(Moment now);

  [[nodiscard]] double Score(Moment now) const;
  // When the score, times `weight`, falls to a half. Unlike scores, these keep their order as time passes.
  [[nodiscard]] Moment CoolsAt(double weight = 1) const;

  uint32_t references = 0;
  Moment last = 0;                   // Of the last reference.
  std::array<float, kRungs> sums{};  // At `last`.

  // The reference in progress. Not stored.
  uint32_t first_offset = 0;
  uint32_t bytes = 0;
};

}  // namespace tierfs::metad
