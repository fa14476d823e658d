#include "meter/meter.h"

#include <utility>

namespace tierfs::meter {

void Meter::Begin(Cause cause, Instant now) {
  const std::lock_guard lock(mutex_);
  Advance(now);
  ++totals_.requests;
  ++in_progress_[static_cast<size_t>(cause)];
  ++all_in_progress_;
  if (std::exchange(awaited_, false)) begun_.notify_one();
}

void Meter::Change(Cause from, Cause to, Instant now) {
  const std::lock_guard lock(mutex_);
  Advance(now);
  --in_progress_[static_cast<size_t>(from)];
  ++in_progress_[static_cast<size_t>(to)];
}

void Meter::End(const Demand& demand, Cause cause, uint64_t bytes, Instant now) {
  const std::lock_guard lock(mutex_);
  Advance(now);
  --in_progress_[static_cast<size_t>(cause)];
  --all_in_progress_;
  if (bytes == 0) return;
  const bool writes = demand.cause == Cause::kWrite;
  (writes ? totals_.written_bytes : totals_.read_bytes) += bytes;
  files_.Add(demand.file, writes, demand.offset, bytes);
}

Totals Meter::Read(Instant now) {
  const std::lock_guard lock(mutex_);
  Advance(now);
  return totals_;
}

std::vector<FileUse> Meter::BusiestFiles(size_t count) {
  const std::lock_guard lock(mutex_);
  return files_.Busiest(count);
}

void Meter::AwaitRequest(uint64_t seen, Duration patience, const std::stop_token& stop) {
  std::unique_lock lock(mutex_);
  awaited_ = true;
  begun_.wait_for(lock, stop, patience, [&] { return totals_.requests != seen; });
  awaited_ = false;
}

void Meter::Advance(Instant now) {
  // Threads read the clock before they take the lock, so they may come out of order.
  if (now <= advanced_to_) return;
  const Duration passed = now - std::exchange(advanced_to_, now);
  for (size_t cause = 0; cause < kCauses; ++cause) {
    if (in_progress_[cause] > 0)
      totals_.blocked.by_cause[cause] += passed * in_progress_[cause] / all_in_progress_;
  }
}

}  // namespace tierfs::meter
