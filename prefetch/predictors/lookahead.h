#pragma once

#include <algorithm>

#include "prefetch/predictors/predictor.h"

namespace tierfs::prefetch {

// Keeps forecasts ahead of a reader that takes numbered pieces of a file in turn. A piece is offered once
// as far, if it comes into reach that early, and once as near.
class Lookahead {
 public:
  // `next` is the first piece that the reader has not had. `piece` gives a number's range: empty past the
  // end.
  void Advance(const Access& read, const Outlook& outlook, const Reach& reach, uint64_t next,
               uint64_t piece_bytes, const auto& piece) {
    const auto limit = [&](uint64_t bytes) {
      return next + std::clamp<uint64_t>((bytes + piece_bytes - 1) / piece_bytes, 1, kMostPieces);
    };
    const auto offer = [&](uint64_t number, bool far) {
      const Range range = piece(number).Within({0, read.file_bytes});
      return !range.empty() &&
             outlook.offer({.file = read.file,
                            .range = range,
                            .likely_bytes = number < far_ ? 0 : range.size(),
                            .far = far,
                            .due = read.now + (static_cast<double>((number + 1 - next) * piece_bytes) *
                                               reach.seconds_per_byte),
                            .within_seconds = reach.within_seconds,
                            .heat = read.history.HeatOf(range.begin / outlook.conditions.segment_bytes)});
    };
    near_ = std::max(near_, next);
    for (const uint64_t end = limit(reach.near_bytes); near_ < end; ++near_) {
      if (!offer(near_, false)) return;
    }
    far_ = std::max(far_, near_);
    for (const uint64_t end = limit(reach.far_bytes); far_ < end; ++far_) {
      if (!offer(far_, true)) return;
    }
  }

  // The first piece that has not been offered.
  [[nodiscard]] uint64_t end() const { return std::max(near_, far_); }

 private:
  static constexpr uint64_t kMostPieces = 512;

  uint64_t near_ = 0;  // The first pieces that have not been offered.
  uint64_t far_ = 0;
};

}  // namespace tierfs::prefetch
