#include "base/meter/meter.h"

#include <utility>

namespace tierfs::meter {

Duration Meter::Begin(Cause cause, Instant now) {
  const MutexLock lock(mutex_);
  Advance(now);
  ++totals_.requests;
  ++in_progress_[static_cast<size_t>(cause)];
  ++all_in_progress_;
  if (std::exchange(awaited_, false)) begun_.notify_one();
  return share_;
}

void Meter::Change(Cause from, Cause to, Instant now) {
  const MutexLock lock(mutex_);
  Advance(now);
  --in_progress_[static_cast<size_t>(from)];
  ++in_progress_[static_cast<size_t>(to)];
}

void Meter::End(const Demand& demand, Cause cause, uint64_t bytes, Instant now,
                std::optional<Duration> mark) {
  const MutexLock lock(mutex_);
  Advance(now);
  --in_progress_[static_cast<size_t>(cause)];
  --all_in_progress_;
  const bool writes = demand.cause == Cause::kWrite;
  const Duration blocked = share_ - mark.value_or(share_);
  FileWork& file =
      recent_[recent_.size() < kMostRecentFiles || recent_.contains(demand.file) ? demand.file : 0];
  file.work.Add({.requests = 1,
                 .read_bytes = writes ? 0 : bytes,
                 .written_bytes = writes ? bytes : 0,
                 .blocked = blocked,
                 .looking = demand.look == Demand::Look::kNone ? Duration() : blocked});
  if (demand.look == Demand::Look::kAtLink) file.link_was_read = true;
  if (bytes == 0) return;
  (writes ? totals_.written_bytes : totals_.read_bytes) += bytes;
  files_.Add(demand.file, writes, demand.offset, bytes);
}

void Meter::CountCachedOpen(uint64_t file_bytes, bool served) {
  const MutexLock lock(mutex_);
  totals_.cached_opens += served ? 1 : -1;
  totals_.cached_bytes += served ? file_bytes : -file_bytes;
}

Totals Meter::Read(Instant now) {
  const MutexLock lock(mutex_);
  Advance(now);
  return totals_;
}

std::vector<FileUse> Meter::BusiestFiles(size_t count) {
  const MutexLock lock(mutex_);
  return files_.Busiest(count);
}

WorkByFile Meter::TakeWork() {
  const MutexLock lock(mutex_);
  return std::exchange(recent_, {});
}

void Meter::AwaitRequest(uint64_t seen, Duration patience, const std::stop_token& stop) {
  MutexLock lock(mutex_);
  awaited_ = true;
  begun_.wait_for(lock, stop, patience, [&]() REQUIRES(mutex_) { return totals_.requests != seen; });
  awaited_ = false;
}

void Meter::Advance(Instant now) {
  // Threads read the clock before they take the lock, so they may come out of order.
  if (now <= advanced_to_) return;
  const Duration passed = now - std::exchange(advanced_to_, now);
  if (all_in_progress_ > 0) share_ += passed / all_in_progress_;
  for (size_t cause = 0; cause < kCauses; ++cause) {
    if (in_progress_[cause] > 0)
      totals_.blocked.by_cause[cause] += passed * in_progress_[cause] / all_in_progress_;
  }
}

}  // namespace tierfs::meter
