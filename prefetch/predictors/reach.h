#pragma once

#include <array>

#include "base/bytes.h"
#include "prefetch/predictors/history.h"
#include "tiers/models/speed.h"

// How far ahead of a reader to fetch.

namespace tierfs::prefetch {

struct Conditions {
  uint64_t segment_bytes = kMiB;
  tiers::Speed backing = tiers::kUsualBackingSpeed;
  // The most that may wait for one reader: in the fastest tier, and in all.
  uint64_t near_bytes = 64 * kMiB;
  uint64_t far_bytes = 64 * kMiB;
  uint64_t room_bytes = UINT64_MAX;  // For clean data, in all the tiers.
};

// How fast a reader goes, and how much it takes at once between pauses.
class Pace {
 public:
  void Note(Moment now, uint64_t amount);

  // Zero until it has been seen twice.
  [[nodiscard]] double per_second() const { return seconds_ > 0 ? amount_ / seconds_ : 0; }
  [[nodiscard]] double burst() const { return burst_; }
  [[nodiscard]] double pause_seconds() const { return pause_seconds_; }

 private:
  std::optional<Moment> last_;
  double amount_ = 0;  // Both fade.
  double seconds_ = 0;
  double since_pause_ = 0;
  double burst_ = 0;
  double pause_seconds_ = 0;
};

struct Reach {
  // Enough to hide the backing directory's latency, or to fill the reader's pauses, but no more than twice
  // the bytes that have followed the pattern so far.
  static Reach Of(const Conditions& conditions, const Pace& pace, uint64_t confirmed_bytes);

  uint64_t near_bytes = 0;
  uint64_t far_bytes = 0;       // The near ones included.
  double within_seconds = 0;    // What is still unread after this long was a mistake.
  double seconds_per_byte = 0;  // At the reader's pace.
};

// What the job has been reading of each file, and how fast it goes from one to the next.
class Appetite {
 public:
  struct Serving {
    size_t files = 0;  // How many to have ready.
    Range range;       // Of each. Empty if the job only opens them.
    uint64_t likely_bytes = 0;
    double within_seconds = 0;
  };

  void NoteOpen(Moment now) { files_.Note(now, 1); }
  void NoteRead(Range range, bool whole_file);
  // For a pattern that `confirmed` files have followed.
  [[nodiscard]] Serving Serve(const Conditions& conditions, size_t confirmed) const;

 private:
  struct Sample {
    Range range;
    bool whole_file = false;
  };

  Pace files_;
  std::array<Sample, 8> samples_;
  size_t count_ = 0;
};

}  // namespace tierfs::prefetch
