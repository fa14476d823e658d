#pragma once

#include <algorithm>

#include "base/env/clock.h"

namespace tierfs::metad {

// How a file has been written since it was opened or emptied. It tells a log from a checkpoint.
struct WritePattern {
  static constexpr Duration kLongestPause = std::chrono::milliseconds(2);
  static constexpr Duration kReleaseFollowsWithin = std::chrono::milliseconds(300);

  // A change of the contents. A short pause before it is part of the writing.
  void Note(bool appends, Instant began, Instant ended) {
    only_appends = only_appends && appends;
    busy += ended - std::clamp(began - kLongestPause, std::min(last, ended), ended);
    last = ended;
  }
  // Only appended to, and idle for most of the time.
  [[nodiscard]] bool IsLog(Instant now) const { return only_appends && 2 * busy < now - since; }
  [[nodiscard]] bool seems_closed() const { return closed_at != Instant::max(); }
  // Whether the release would have come by now, if that close had been the last.
  [[nodiscard]] bool StayedOpen(Instant now) const { return closed_at <= now - kReleaseFollowsWithin; }

  Instant since;
  Instant last = since;
  Duration busy{};
  bool only_appends = true;
  Instant closed_at = Instant::max();  // When a close was taken for the last, with contents at stake.
};

}  // namespace tierfs::metad
