#pragma once

#include <optional>
#include <thread>

#include "base/env/mutex.h"
#include "base/meter/meter.h"
#include "cli/report/history/record.h"
#include "cli/report/history/whereabouts.h"
#include "placement/backing_tree.h"
#include "placement/rules/settings.h"

namespace tierfs::insight {

// Keeps the record of one daemon. Its thread reads counters, ten times a second at first and less often as
// the history coarsens. When idle it sleeps until a request comes, or a few seconds have passed. Safe for
// concurrent use.
class Historian {
 public:
  // What is referred to must last until Stop. Without `whereabouts`, as on a node of many, the files of its
  // record have only their use.
  Historian(meter::Meter& meter, const placement::Settings& settings, placement::Hierarchy& hierarchy,
            const placement::BackingTree& tree, std::optional<Whereabouts> whereabouts);

  // Up to now, or up to Stop.
  Record Take(Detail detail);
  // Call it before files are dropped, so that their names are known, and around work that no request starts.
  void Refresh();
  void Stop();

 private:
  struct Reading {
    struct Tier {
      friend bool operator==(const Tier&, const Tier&) = default;
      uint64_t used_bytes = 0;
      uint64_t dirty_bytes = 0;
      uint64_t limit_bytes = 0;
    };
    friend bool operator==(const Reading&, const Reading&) = default;

    meter::Totals totals;
    uint64_t fetched_bytes = 0;
    uint64_t landed_bytes = 0;
    uint64_t backing_requests = 0;
    uint64_t dirty_bytes = 0;
    std::vector<Tier> tiers;
  };

  void Run(const std::stop_token& stop);

  // These need the lock.
  [[nodiscard]] Reading Read(Instant now) const;
  // Brings the record up to now. False if nothing has changed, and nothing is left to land.
  bool Sample() REQUIRES(mutex_);
  void NoteTiers(const Reading& reading, Duration lasted, Stretch& stretch) REQUIRES(mutex_);
  void NoteLanding(const Reading& reading, Duration lasted) REQUIRES(mutex_);
  void NoteFiles() REQUIRES(mutex_);
  void LookUpFiles() REQUIRES(mutex_);

  meter::Meter& meter_;
  placement::Hierarchy& hierarchy_;
  const placement::BackingTree& tree_;
  const Instant began_ = Clock::Now();

  Mutex mutex_;  // Before every lock of the core.
  Record record_ PROTECTED_BY(mutex_);
  std::optional<Whereabouts> whereabouts_ PROTECTED_BY(mutex_);
  Reading last_ PROTECTED_BY(mutex_);
  // What has landed, and in what time, both fading.
  double landing_bytes_ PROTECTED_BY(mutex_) = 0;
  double landing_seconds_ PROTECTED_BY(mutex_) = 0;
  bool stopped_ PROTECTED_BY(mutex_) = false;

  std::jthread thread_;
};

}  // namespace tierfs::insight
