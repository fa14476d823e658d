#pragma once

#include <atomic>
#include <functional>

#include "base/env/crew.h"
#include "base/env/mutex.h"
#include "placement/reading/loader.h"
#include "prefetch/read_plans.h"

namespace tierfs::prefetch {

// Fetches what programs have announced that they will read. It needs no credit, as a predictor does, and
// pushes out any clean data that is not pinned or awaited. Its threads start as they are needed. A fetch that
// fails is forgotten: the program's own read will meet the error. Destroying it waits for the fetches in
// flight. Safe for concurrent use.
class Announcer {
 public:
  // Its number in the account of what was fetched, after those of the predictors.
  static constexpr uint8_t kForecaster = placement::kMostForecasters - 1;

  // The layout of a regular file, as an open would find it. May wait.
  using FindLayout = std::function<Result<metad::LayoutPtr>(FileId)>;

  Announcer(placement::Hierarchy& hierarchy, metad::Layouts& layouts, const tiers::SpeedModel& backing,
            placement::Loader& loader, FindLayout find_layout);

  // As ReadPlans'. None waits for I/O.
  Result<> Add(ReadPlans::PlanId plan, FileId file, std::span<const Range> ranges);
  void Withdraw(ReadPlans::PlanId plan);
  bool NoteRead(FileId file, Range range);
  bool Expects(FileId file);

 private:
  // These need the lock.
  [[nodiscard]] uint64_t WindowBytes() const REQUIRES(mutex_);
  void CallForHelp() REQUIRES(mutex_);
  void Step() REQUIRES(mutex_);

  // Returns what ReadPlans::Finish asks for.
  std::optional<uint64_t> Load(const ReadPlans::Fetch& fetch);
  void Release(const ReadPlans::SegmentKey& key);

  placement::Hierarchy& hierarchy_;
  metad::Layouts& layouts_;
  const tiers::SpeedModel& backing_;
  const FindLayout find_layout_;
  placement::Loader& loader_;
  std::atomic<bool> has_plans_ = false;

  Mutex mutex_;  // Nothing else is taken under it.
  ReadPlans plans_ PROTECTED_BY(mutex_);
  uint64_t flying_bytes_ PROTECTED_BY(mutex_) = 0;
  Crew crew_;
};

}  // namespace tierfs::prefetch
