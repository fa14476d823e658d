#pragma once

#include "base/env/mutex.h"
#include "base/env/thread.h"
#include "prefetch/auditor.h"
#include "prefetch/budget.h"
#include "prefetch/fetchers.h"
#include "prefetch/history_store.h"

namespace tierfs::prefetch {

// Joins the event queue, the auditor and the fetchers to a volume, and runs the auditor's thread.
//
// Waking a thread costs more than a read from RAM. So the auditor is woken only for files that may make a
// program wait. Otherwise it looks at the queue now and then while there are events, and sleeps when they
// end. Safe for concurrent use.
class Prefetcher final : private Auditor::Host {
 public:
  Prefetcher(const placement::Settings& settings, placement::Hierarchy& hierarchy, metad::Layouts& layouts,
             const tiers::SpeedModel& backing, placement::Loader& loader, Files& files);
  // Stores the histories.
  ~Prefetcher() override;

  // These are for requests, and never wait. Note sets the event's time, and for a read whether it is cold.
  void Note(Event event);
  // Says whether the read that was noted found its bytes in the fastest tier, with no help from us.
  void NoteOutcome(FileId file, bool plain_hit);
  // Whether a write or a change could cancel anything.
  [[nodiscard]] bool has_orders() const { return fetchers_.has_waiting(); }

  // With every event so far.
  Heatmap HeatmapOf(FileId file);
  [[nodiscard]] uint64_t dropped_events() const { return events_.dropped(); }

 private:
  enum class State : uint8_t { kAwake, kNapping, kAsleep };

  // These need `audit_mutex_`.
  bool Offer(size_t predictor, const Forecast& forecast) override REQUIRES(audit_mutex_);
  void Withdraw(FileId file, Range range) override;
  metad::Link NameOf(FileId file) override { return files_.NameOf(file); }
  std::optional<History> Recall(FileId file) override REQUIRES(audit_mutex_) { return histories_.Get(file); }
  void Remember(FileId file, const History& history) override REQUIRES(audit_mutex_);
  void Warm(FileId file, uint64_t index, const metad::Heat& heat) override;
  // True if there was anything to do.
  bool Audit() REQUIRES(audit_mutex_);
  void CancelOvertaken(const Event& event) REQUIRES(audit_mutex_);
  void PassOnHistories(bool unfinished_too) REQUIRES(audit_mutex_);

  std::atomic<uint8_t>& ChillOf(FileId file) { return chills_[file % chills_.size()]; }
  void Wake();
  void Run();
  // False when it is time to stop.
  bool Rest(State state);

  const placement::Settings& settings_;
  metad::Store& store_;
  placement::Hierarchy& hierarchy_;
  metad::Layouts& layouts_;
  const tiers::SpeedModel& backing_;
  placement::Loader& loader_;
  Files& files_;
  EventQueue events_;
  // How many more plain hits it takes for a file to count as warm. Files may share one.
  std::array<std::atomic<uint8_t>, 1021> chills_{};
  // Reads since a forecast was last offered. Scattered ones are not worth waking for.
  std::atomic<unsigned> barren_reads_ = 0;

  Mutex audit_mutex_;  // Before a layout's lock.
  Conditions conditions_ PROTECTED_BY(audit_mutex_);
  HistoryStore histories_ PROTECTED_BY(audit_mutex_);
  bool uncommitted_ PROTECTED_BY(audit_mutex_) = false;
  Budget budget_ PROTECTED_BY(audit_mutex_);
  Auditor auditor_ PROTECTED_BY(audit_mutex_);

  Mutex mutex_;  // Nothing else is taken under it.
  Condition woken_;
  std::atomic<State> state_ = State::kAwake;
  std::vector<Listing> listings_ PROTECTED_BY(mutex_);
  bool stopping_ PROTECTED_BY(mutex_) = false;

  Fetchers fetchers_;
  Thread thread_;
};

}  // namespace tierfs::prefetch
