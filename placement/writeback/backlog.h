#pragma once

#include <absl/container/btree_map.h>
#include <absl/container/btree_set.h>
#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include <atomic>
#include <functional>
#include <optional>
#include <span>
#include <vector>

#include "base/env/mutex.h"
#include "base/result.h"
#include "placement/rules/settings.h"
#include "placement/types.h"
#include "placement/writeback/activity.h"
#include "placement/writeback/dependency_graph.h"
#include "placement/writeback/job.h"
#include "placement/writeback/ready_queue.h"
#include "placement/writeback/wait_graph.h"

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

// The files with pending changes, and which of them lands next. It holds a few words for each, and no
// state that recovery could not rebuild. Scratch files get a turn only to be swapped out of crowded tiers,
// and nobody waits for that. Safe for concurrent use; it may be called within a Txn.
class Backlog {
 public:
  Backlog(
      const Settings& settings, const Activity& activity, std::function<Pressure()> pressure,
      std::function<bool()> crowded = [] { return false; });

  // backlog.cc: what the file system reports.

  // `since` backdates the change, for one that an older change brought about.
  void Changed(const Inode& inode, Seq since = kNeverSeq);
  // The file was closed, synced or renamed: later removals wait for it.
  void Declare(const Inode& inode);
  // A dependency for a file that does not exist yet, under an id that no inode has. Transfer, MustOutlive or
  // Forget ends it.
  void AddPlaceholder(FileId id);
  // A name of the file was removed or replaced: that waits for the dependencies so far.
  void SetBarrier(FileId file);
  // The file's contents are being deleted. True if they must land all the same; else its dependency passes
  // on.
  bool MustOutlive(FileId file, bool can_land);
  // After MustOutlive said so, for a removed file: it lands only until the files that follow it have.
  void StandIn(FileId file);
  void Transfer(FileId from, const Inode& to);
  [[nodiscard]] Seq SinceOf(FileId file);
  // Lands it now, whatever the trigger.
  void Poke(const Inode& inode);
  // Likewise, but only under the periodic trigger.
  void CutPeriodShort(FileId file);
  void NoteLost(const Inode& inode);
  // The file is not to land after all. False, and nothing changes, if it is landing or a removal waits for
  // it.
  bool Withdraw(FileId file);
  // The inode was erased.
  void Forget(FileId file);
  // Something that the choice of the next job depends on has changed, such as the pressure.
  void Nudge();
  void Hurry();
  void Stop();

  // backlog_jobs.cc: for the threads that land.

  // Waits for a job. None after Stop.
  std::optional<Job> Take();
  void Finish(const Job& job, const Outcome& outcome);
  // The backing directory has answered. With `advanced`, it has also changed, and others may go on.
  void Heartbeat(FileId file, bool advanced);
  // Some of its data has landed, so it is no longer in trouble.
  void NoteProgress(FileId file);
  // `file` cannot go on before `other` does. `staged`: only its name is left.
  void WaitOn(FileId file, const Inode& other, bool staged, Escape escape = Escape::kNone);
  void AskToStepAside(FileId file, const Inode& other);
  // The barrier is the latest of those of `holders`; for a retained version, its own dependency.
  bool MayReplace(FileId file, std::initializer_list<FileId> holders);
  bool MayRemove(FileId file);
  // The file is in the backing directory under its names.
  void Satisfy(FileId file);
  // Whether no flush, removal or writer is waiting for the file.
  [[nodiscard]] bool CanWait(FileId file);
  // Whether a flush of a few files waits for it.
  [[nodiscard]] bool IsUrgent(FileId file);
  // Whether its turn has come, or only waits for the end of a period.
  [[nodiscard]] bool IsNearlyDue(FileId file);
  // Whether it stood in for later files, and need not land after all.
  [[nodiscard]] bool Spared(FileId file);
  [[nodiscard]] bool ChangedSinceTaken(FileId file);
  // Whether background work should give way to the job just now. Above `bearable`, it should not.
  [[nodiscard]] bool ShouldYield(Pressure bearable = Pressure::kNone) const;
  [[nodiscard]] bool stopping() const { return stopping_; }
  [[nodiscard]] Pressure pressure() const { return pressure_(); }

  // backlog_drain.cc: for those who wait.

  enum class Standing : uint8_t {
    kLanded,
    kMoving,
    kRefused,  // All that is left is refused, or waits for what is.
    kSilent,   // Likewise, but the backing directory has not answered for the given time.
    kStuck,    // All that is left is lost or open, or waits for what is.
  };
  Seq Now();
  // Oldest first.
  std::vector<FileId> PendingBefore(Seq before);
  std::vector<FileId> PendingInLane(FileId lane);
  std::vector<FileId> PendingBefore(Seq before, std::span<const FileId> among);
  // A few go ahead of the other files that are ready.
  void Demand(std::span<const FileId> files);
  // Waits up to `patience` for the changes before `before` of `files`, and removes those that have landed.
  Standing Await(std::vector<FileId>& files, Seq before, Duration patience, Duration silence);
  void ReleaseBarriers();
  // Files in trouble, and those that the backing directory has not answered for `silence`.
  std::vector<Trouble> Troubles(Duration silence);
  std::optional<Trouble> TroubleOf(FileId file);
  // Whether a new try at a refused file began by then, and is still getting answers. Its refusal may be over.
  bool RetryIsUnderWay(Instant began_by, Duration silence);
  // The error of the backing directory, if it has refused everything for `timeout`.
  std::optional<Error> StandingRefusal(Duration timeout);
  // The files whose barriers wait behind those of `troubled`.
  std::vector<FileId> HeldBehind(std::span<const Trouble> troubled);
  // A line for each file, with what it waits for. For finding out why a drain is stuck.
  std::string Describe();
  // Whether anything is landing or about to.
  [[nodiscard]] bool working();
  [[nodiscard]] size_t size();

 private:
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

  Entry& Enter(const Inode& inode, Seq since) REQUIRES(mutex_);
  void SetLane(FileId file, Entry& entry, FileId lane) REQUIRES(mutex_);
  [[nodiscard]] Instant DueTime(const Inode& inode) const;
  void Schedule(FileId file, Instant due) REQUIRES(mutex_);
  void SetState(FileId file, Entry& entry, State state, Instant due = {}) REQUIRES(mutex_);
  void MakeReady(FileId file) REQUIRES(mutex_) { Schedule(file, Instant::min()); }
  [[nodiscard]] FileId QueueOf(FileId file, const Entry& entry) const REQUIRES(mutex_);
  void Hasten(FileId file) REQUIRES(mutex_);
  void Erase(FileId file) REQUIRES(mutex_);
  void WakeWaiters(FileId file) REQUIRES(mutex_);
  void Settle() REQUIRES(mutex_);
  [[nodiscard]] bool CanKeepItsTurn(FileId file) const REQUIRES(mutex_);
  void BreakCycle(FileId file) REQUIRES(mutex_);
  Instant FireTimers() REQUIRES(mutex_);
  void CallScratchForward() REQUIRES(mutex_);
  [[nodiscard]] FlushTrigger TriggerOf(const Inode& inode) const;
  void Refuse(FileId file, Entry& entry, const Error& error) REQUIRES(mutex_);
  // By a flush, a removal or another file.
  [[nodiscard]] bool IsExpected(FileId file, const Entry& entry) const REQUIRES(mutex_);
  // Whatever ends that reason wakes it.
  [[nodiscard]] bool HasReasonToSleep(FileId file) const REQUIRES(mutex_);
  [[nodiscard]] bool IsOpen(FileId file) const REQUIRES(mutex_);
  [[nodiscard]] bool Refused(FileId file) const REQUIRES(mutex_);
  [[nodiscard]] bool Landed(FileId file, Seq before) const REQUIRES(mutex_);
  class Survey;

  const Settings& settings_;
  const Activity& activity_;
  std::function<Pressure()> pressure_;
  std::function<bool()> crowded_;
  std::atomic<bool> hurry_ = false;
  std::atomic<bool> stopping_ = false;
  std::atomic<Instant> demanded_until_{};

  Mutex take_mutex_;  // Only one idle thread watches the timers. Before mutex_.
  Mutex mutex_;
  Condition work_;
  Condition finished_;
  absl::btree_multiset<FileId> watched_ PROTECTED_BY(mutex_);  // The file that each Await needs next.
  Instant sleeping_until_ PROTECTED_BY(mutex_) = Instant::min();
  DependencyGraph graph_ PROTECTED_BY(mutex_);
  absl::btree_map<FileId, Entry> entries_ PROTECTED_BY(mutex_);
  absl::btree_set<std::pair<FileId, FileId>> lanes_
      PROTECTED_BY(mutex_);  // The entries again, with the lane first.
  Timers triggers_ PROTECTED_BY(mutex_);
  Timers retries_ PROTECTED_BY(mutex_);
  ReadyQueue ready_ PROTECTED_BY(mutex_);
  absl::flat_hash_map<FileId, Run> runs_ PROTECTED_BY(mutex_);
  WaitGraph waits_ PROTECTED_BY(mutex_);
  absl::flat_hash_set<FileId> stepping_aside_ PROTECTED_BY(mutex_);
  absl::flat_hash_set<FileId> overtaking_ PROTECTED_BY(mutex_);
  absl::btree_set<FileId> dormant_ PROTECTED_BY(mutex_);
  absl::btree_set<FileId> swappable_ PROTECTED_BY(mutex_);  // Scratch files with dirty data, oldest first.
  absl::btree_map<FileId, Trouble> troubles_ PROTECTED_BY(mutex_);
  Instant last_heard_ PROTECTED_BY(mutex_);
};

}  // namespace tierfs::placement
