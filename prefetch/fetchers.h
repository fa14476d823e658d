#pragma once

#include <atomic>
#include <functional>

#include "base/env/crew.h"
#include "base/env/mutex.h"
#include "placement/reading/loader.h"
#include "prefetch/files.h"
#include "prefetch/order_queue.h"

namespace tierfs::prefetch {

// The threads that carry out orders. They start as they are needed. An order that fails is forgotten: the
// program's own read will meet the error, if it comes. Destroying it drops the orders that wait, and
// waits for those in flight. Safe for concurrent use.
class Fetchers {
 public:
  // `listed` is called from these threads.
  Fetchers(placement::Hierarchy& hierarchy, metad::Layouts& layouts, const tiers::SpeedModel& backing,
           placement::Loader& loader, Files& files, std::function<void(Listing)> listed);

  // Cuts bytes into segments. False if the queue is full. Nothing is sure to start before Kick.
  bool Add(const Order& order);
  void Kick();
  // As OrderQueue's.
  void Cancel(FileId file, Range range);
  uint64_t pending_bytes(size_t predictor);
  [[nodiscard]] bool has_waiting() const { return has_waiting_.load(std::memory_order_relaxed); }
  // Whether the last files that were ordered were all in place, and the job has met no other since. To order
  // more would only take the processor from it.
  [[nodiscard]] bool finds_files_warm() const { return warm_files_ >= kWarmFiles; }
  void NoteColdOpen() { warm_files_ = 0; }

 private:
  static constexpr unsigned kWarmFiles = 64;

  // These need the lock.
  [[nodiscard]] uint64_t MostBytesInFlight() const;
  void CallForHelp() REQUIRES(mutex_);
  void Step() REQUIRES(mutex_);

  Result<> CarryOut(const Order& order);
  Result<> FetchFile(FileId file, const Order& order);
  Result<> Load(metad::Layout& layout, Range range, const Order& order);

  placement::Hierarchy& hierarchy_;
  metad::Layouts& layouts_;
  const tiers::SpeedModel& backing_;
  Files& files_;
  const std::function<void(Listing)> listed_;
  placement::Loader& loader_;
  std::atomic<bool> has_waiting_ = false;
  std::atomic<uint64_t> warm_files_ = 0;

  Mutex mutex_;  // Nothing else is taken under it.
  OrderQueue queue_ PROTECTED_BY(mutex_);
  Crew crew_;
};

}  // namespace tierfs::prefetch
