#pragma once

#include <absl/container/btree_set.h>
#include <absl/container/node_hash_map.h>

#include <deque>

#include "placement/writeback/activity.h"
#include "placement/writeback/ready_queue.h"
#include "tools/simulator/hierarchy.h"

namespace tierfs::simulator {

// Lands files in virtual time: when, as placement::Backlog does, and how, as placement::Transfer does.
class Flusher {
 public:
  Flusher(const placement::Settings& settings, Agenda& agenda, Hierarchy& hierarchy, Devices& devices,
          const placement::Activity& activity);

  // flusher.cc: which file lands when.
  // The file was written or closed.
  void Changed(File& file);
  // Whether `bytes` more may be dirty.
  [[nodiscard]] bool Admits(uint64_t bytes) const;
  // Lands early if the tiers are full.
  void NoteGrowth();
  // Runs the clock until some dirty data has become clean. False if none can.
  bool AwaitCleaning();
  // Runs the clock until all has landed.
  void Drain();

  // flusher_jobs.cc: one landing.
  // For a write that is not to wait in a tier. Returns when it has landed.
  Instant LandAtOnce(File& file, Range range, Instant start);

 private:
  enum class State : uint8_t { kScheduled, kReady, kRunning };

  struct Job {
    File* file = nullptr;
    uint64_t since = 0;  // The order of their first changes.
    State state = State::kScheduled;
    std::optional<Instant> due;  // While it runs: when the next turn should start.

    uint64_t planned_bytes = 0;
    bool large = false;
    uint64_t next_index = 0;
    std::vector<uint64_t> window;  // The segments that have been sent since the last sync.
    std::deque<Instant> slots;     // When those in flight end.
  };

  [[nodiscard]] Instant DueTime(const File& file) const;
  [[nodiscard]] double Fullness() const;
  [[nodiscard]] bool ShouldYield() const;
  void Schedule(Job& job, Instant due);
  void MakeReady(Job& job);
  void CallForward();
  void Dispatch();
  void Finish(Job& job);

  void Begin(Job& job);
  void Continue(Job& job);
  void Send(Job& job, Segment& segment);
  void EndWindow(Job& job, bool is_last);
  void Commit(Job& job);

  const placement::Settings& settings_;
  Agenda& agenda_;
  Hierarchy& hierarchy_;
  Devices& devices_;
  const placement::Activity& activity_;

  absl::node_hash_map<FileId, Job> jobs_;
  absl::btree_set<std::pair<Instant, FileId>> triggers_;
  absl::btree_map<FileId, File*> swappable_;  // Scratch files with dirty data.
  placement::ReadyQueue ready_;
  size_t running_ = 0;
  uint64_t changes_ = 0;
  uint64_t cleanings_ = 0;
  Instant known_until_;  // The backing directory, to writes that go through.
  bool writer_waits_ = false;
  bool draining_ = false;
  bool rechecks_ = false;
};

}  // namespace tierfs::simulator
