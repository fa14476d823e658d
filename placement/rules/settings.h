#pragma once

#include <algorithm>
#include <cstdint>
#include <limits>
#include <vector>

#include "base/env/clock.h"
#include "placement/rules/rules.h"
#include "tiers/models/speed.h"

namespace tierfs::placement {

struct Settings {
  FlushTrigger flush = FlushTrigger::kPeriodic;
  Duration flush_interval = std::chrono::seconds(1);
  FsyncTarget fsync = FsyncTarget::kTier;
  Mode mode = Mode::kAsync;
  uint8_t policy = 0;    // A position in AllPolicies.
  uint8_t eviction = 0;  // In AllEvictions.
  bool prefetch = true;
  std::vector<Rule> rules;
  tiers::Speed backing_speed;  // Where the model starts.
  // Writers wait while this much is dirty.
  uint64_t max_dirty_bytes = std::numeric_limits<uint64_t>::max();
  // How long a writer or an fsync waits on a backing directory that refuses or does not answer.
  Duration refusal_timeout = std::chrono::seconds(10);
  // How long what was learned of the backing directory is believed, where no rule says.
  Duration revalidate_after = kUsualRevalidate;

  // The rest is fixed for users. Tests shorten it.

  // A new file or a log that stays open this long takes its name and grows in place.
  Duration publish_open_after = std::chrono::seconds(10);
  // How long files may be deleted in favour of later ones before they land, until one lands all the same.
  Duration pass_on_for = std::chrono::seconds(5);
  // The first pause before a refused change is tried again. It doubles, up to 32 times this.
  Duration first_retry_after = std::chrono::milliseconds(125);
  // How many small files a new directory must hold to land together with them.
  unsigned fewest_bundled = 8;
  // How many files land at once.
  unsigned landing_threads = 64;
  // How often the organizer acts on changed heat, and how long a pause ends a burst of writes.
  Duration organize_every = std::chrono::milliseconds(100);

  // For what the user's word on a tree does not cover, such as free space.
  [[nodiscard]] Duration BriefBelief() const { return std::min(revalidate_after, kUsualRevalidate); }
};

}  // namespace tierfs::placement
