#pragma once

#include <optional>

#include "placement/writeback/schedule/backlog.h"

namespace tierfs::placement {

// Hands the agenda's files to the threads that land, as each comes due. Scratch files get a turn only to be
// swapped out of `crowded` tiers, and nobody waits for that. Safe for concurrent use.
class Dispatcher {
 public:
  Dispatcher(Agenda& agenda, const Backlog& backlog, std::function<bool()> crowded)
      : agenda_(agenda), backlog_(backlog), crowded_(std::move(crowded)) {}

  // Waits for a job. None after Stop.
  std::optional<Job> Take();
  void Finish(const Job& job, const Outcome& outcome);
  void Stop();

 private:
  Instant FireTimers() REQUIRES(agenda_.mutex);
  void CallScratchForward() REQUIRES(agenda_.mutex);
  void Refuse(FileId file, Agenda::Entry& entry, const Error& error) REQUIRES(agenda_.mutex);

  Agenda& agenda_;
  const Backlog& backlog_;
  const std::function<bool()> crowded_;
  Mutex take_mutex_;  // Only one idle thread watches the timers. Before the agenda's lock.
};

}  // namespace tierfs::placement
