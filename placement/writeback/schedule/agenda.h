#pragma once

#include <absl/container/btree_map.h>
#include <absl/container/btree_set.h>
#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include <atomic>
#include <functional>

#include "base/env/mutex.h"
#include "placement/policies/pacing.h"
#include "placement/rules/settings.h"
#include "placement/types.h"
#include "placement/writeback/schedule/activity.h"
#include "placement/writeback/schedule/dependency_graph.h"
#include "placement/writeback/schedule/job.h"
#include "placement/writeback/schedule/ready_queue.h"
#include "placement/writeback/schedule/wait_graph.h"

namespace tierfs::placement {

// How badly the tiers need space.
enum class Pressure : uint8_t { kNone, kFilling, kFull };

// Why a file is not landing.
struct Trouble {
  FileId file = kNoFile;
  Outcome::Kind kind = Outcome::Kind::kRefused;  // kOpen, kRefused or kLost.
  Error error;
  Instant since;
  unsigned attempts = 0;
};

// The files with pending changes: when each is due, and what it waits for. It holds a few words for each, and
// nothing that recovery could not rebuild. Backlog puts files on it, Dispatcher hands them out as jobs, and
// Drains waits for them to leave. Its lock comes after the namespace's.
struct Agenda {
  enum class State : uint8_t { kAsleep, kScheduled, kRetrying, kReady, kRunning };
  struct Entry {
    Seq since = 0;
    FileId lane = kNoFile;
    Instant due;
    State state = State::kAsleep;
    FlushTrigger trigger = FlushTrigger::kPeriodic;
    bool demanded = false;
    bool urgent = false;  // A flush of a few files waits for it, or for one that waits for it.
  };
  struct Run {
    FileId lane = kNoFile;
    Instant began;
    Instant heard;
    Seq changed_since = kNeverSeq;  // The first change that this run does not cover.
    Instant due = Instant::max();   // When the next run should start.
    bool closed = false;            // It had no writer at its last change.
  };
  using Timers = absl::btree_set<std::pair<Instant, FileId>>;

  Agenda(const Settings& chosen, const Activity& of_job, std::function<Pressure()> in_tiers)
      : settings(chosen), activity(of_job), pressure(std::move(in_tiers)) {}

  Entry& Enter(const Inode& inode, Seq since) REQUIRES(mutex);
  void Erase(FileId file) REQUIRES(mutex);
  void SetLane(FileId file, Entry& entry, FileId lane) REQUIRES(mutex);
  void SetState(FileId file, Entry& entry, State state, Instant due = {}) REQUIRES(mutex);
  void Schedule(FileId file, Instant due) REQUIRES(mutex);
  void MakeReady(FileId file) REQUIRES(mutex) { Schedule(file, Instant::min()); }
  void Hasten(FileId file) REQUIRES(mutex);
  void WakeWaiters(FileId file) REQUIRES(mutex);
  void BreakCycle(FileId file) REQUIRES(mutex);
  // After any change of the dependency graph.
  void Settle() REQUIRES(mutex);

  [[nodiscard]] FlushTrigger TriggerOf(const Inode& inode) const;
  // By a flush, a removal or another file.
  [[nodiscard]] bool IsExpected(FileId file, const Entry& entry) const REQUIRES(mutex);
  // Whatever ends that reason wakes it.
  [[nodiscard]] bool HasReasonToSleep(FileId file) const REQUIRES(mutex);
  [[nodiscard]] bool IsOpen(FileId file) const REQUIRES(mutex);
  [[nodiscard]] bool Refused(FileId file) const REQUIRES(mutex);

  const Settings& settings;
  const Activity& activity;
  const std::function<Pressure()> pressure;
  std::atomic<bool> hurry = false;
  std::atomic<bool> stopping = false;
  std::atomic<Instant> demanded_until{};

  Mutex mutex;
  Condition work;
  Condition finished;
  absl::btree_multiset<FileId> watched PROTECTED_BY(mutex);  // The file that each drain needs next.
  Instant sleeping_until PROTECTED_BY(mutex) = Instant::min();
  Instant last_heard PROTECTED_BY(mutex);

  absl::btree_map<FileId, Entry> entries PROTECTED_BY(mutex);
  absl::btree_set<std::pair<FileId, FileId>> lanes PROTECTED_BY(mutex);  // The entries again, by lane.
  Timers triggers PROTECTED_BY(mutex);
  Timers retries PROTECTED_BY(mutex);
  ReadyQueue ready PROTECTED_BY(mutex){kMostJobsPerDirectory};
  absl::flat_hash_map<FileId, Run> runs PROTECTED_BY(mutex);
  absl::btree_map<FileId, Trouble> troubles PROTECTED_BY(mutex);
  absl::btree_set<FileId> dormant PROTECTED_BY(mutex);    // They get a turn when the tiers are full.
  absl::btree_set<FileId> swappable PROTECTED_BY(mutex);  // Scratch files with dirty data, oldest first.

  DependencyGraph graph PROTECTED_BY(mutex){settings.pass_on_for};
  WaitGraph waits PROTECTED_BY(mutex);
  absl::flat_hash_set<FileId> stepping_aside PROTECTED_BY(mutex);
  absl::flat_hash_set<FileId> overtaking PROTECTED_BY(mutex);

 private:
  [[nodiscard]] FileId QueueOf(FileId file, const Entry& entry) const REQUIRES(mutex);
  [[nodiscard]] bool CanKeepItsTurn(FileId file) const REQUIRES(mutex);
};

}  // namespace tierfs::placement
