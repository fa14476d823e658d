#pragma once

#include <absl/container/btree_map.h>
#include <absl/container/btree_set.h>
#include <absl/container/flat_hash_map.h>
#include <absl/container/inlined_vector.h>

#include <deque>
#include <optional>
#include <span>
#include <tuple>
#include <vector>

#include "base/env/clock.h"
#include "base/result.h"
#include "prefetch/predictors/history.h"

namespace tierfs::prefetch {

// The orders in which programs have said that they will read, how far each has come, and what to fetch next.
//
// A plan is one reader's order, over any files. It is fetched a window ahead of its reader. The reads that we
// see are not quite the program's: the kernel's cache absorbs some, and its read-ahead adds others. So any
// read takes the steps that it covers out of the window, but the reader is believed to have passed a step
// only when several reads in a row lie beyond it. Pure.
class ReadPlans {
 public:
  using PlanId = uint64_t;

  static constexpr size_t kMostSteps = size_t{1} << 20U;
  static constexpr size_t kMostPlans = 1024;
  // A plan that has not moved for this long gives up its window, and later itself.
  static constexpr Duration kRestAfter = std::chrono::seconds(30);
  static constexpr Duration kForgetAfter = std::chrono::hours(1);
  static constexpr Duration kRetryAfter = std::chrono::milliseconds(100);

  // Bytes within one segment.
  struct Fetch {
    FileId file = kNoFile;
    Range range;
    PlanId plan = 0;
    uint64_t position = 0;
  };
  using SegmentKey = std::pair<FileId, uint64_t>;

  explicit ReadPlans(uint64_t segment_bytes) : segment_bytes_(segment_bytes) {}

  // Appends to the plan. ENOBUFS, and nothing is added, if that would exceed a limit.
  Result<> Add(PlanId id, FileId file, std::span<const Range> ranges, Instant now);
  void Withdraw(PlanId id);
  // True if a plan foretold any of it.
  bool NoteRead(FileId file, Range range, Instant now);
  // Returns when to call it again.
  Instant Age(Instant now);

  // `window_bytes` is shared by the plans that are being read. Finish whatever is started.
  [[nodiscard]] bool CanStart(uint64_t window_bytes) { return Neediest(window_bytes) != plans_.end(); }
  std::optional<Fetch> Start(uint64_t window_bytes);
  // `room_bytes` is what its segment takes in the tiers, which can be far more than the bytes that were
  // fetched, since a bucket spans all that a segment holds. None: there was no room, and it is started again
  // once its reader has moved or some time has passed.
  void Finish(const Fetch& fetch, std::optional<uint64_t> room_bytes, Instant now);
  // The segments that were fetched for a plan, and that none needs any more.
  std::vector<SegmentKey> TakeUnneeded();

  // Whether the file has an unread step.
  [[nodiscard]] bool Expects(FileId file) const;
  [[nodiscard]] bool Needs(const SegmentKey& key) const { return needs_.contains(key); }
  [[nodiscard]] bool has_unneeded() const { return !unneeded_.empty(); }
  [[nodiscard]] bool empty() const { return plans_.empty(); }

 private:
  static constexpr size_t kWitnesses = 4;

  struct Step {
    FileId file = kNoFile;
    uint64_t begin = 0;
    uint32_t bytes = 0;
    uint32_t unread_bytes = 0;
    uint32_t room_bytes = 0;  // Its part of the window. Zero until it is started.
  };

  struct Plan {
    Step& at(uint64_t position) { return steps[position - first]; }
    [[nodiscard]] uint64_t end() const { return first + steps.size(); }

    std::deque<Step> steps;
    uint64_t first = 0;  // The position of the first step.
    uint64_t next = 0;   // All before it are started or read.
    size_t unread_steps = 0;
    uint64_t ahead_bytes = 0;                        // The room of those that are started and not read.
    absl::InlinedVector<uint64_t, kWitnesses> seen;  // The positions of the last reads.
    Instant moved;
    std::optional<Instant> crowded_until;
    bool resting = false;
  };
  using Plans = absl::btree_map<PlanId, Plan>;

  Result<> MakeRoom(PlanId id, uint64_t steps);
  Plans::iterator Neediest(uint64_t window_bytes);
  void Consume(PlanId id, Plan& plan, uint64_t position, uint64_t bytes);
  void Follow(PlanId id, Plan& plan, uint64_t position);
  void PassFirst(PlanId id, Plan& plan);
  static void Charge(Plan& plan, Step& step, uint64_t room_bytes);
  void Unstart(Plan& plan, uint64_t position);
  void LetGo(FileId file, uint64_t offset);

  const uint64_t segment_bytes_;
  Plans plans_;
  size_t steps_ = 0;
  uint64_t longest_step_bytes_ = 0;
  // The unread steps, by file, offset, plan and position.
  absl::btree_set<std::tuple<FileId, uint64_t, PlanId, uint64_t>> unread_;
  absl::flat_hash_map<SegmentKey, unsigned> needs_;  // Counts started steps, and fetches in flight.
  std::vector<SegmentKey> unneeded_;
};

}  // namespace tierfs::prefetch
