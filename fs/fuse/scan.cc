#include "fs/fuse/scan.h"

#include <algorithm>
#include <utility>

namespace tierfs::fs::fuse {
namespace {

// The thread's counters are read when a run is this long, and again each time that it has doubled.
constexpr uint64_t kFirstLookBytes = 4 * kMiB;
constexpr uint64_t kLastLookBytes = 128 * kMiB;
constexpr uint64_t kDropBytes = 2 * kMiB;

}  // namespace

void Scan::NoteRequest(metad::Range request) {
  const std::lock_guard lock(mutex_);
  if (verdict_ == Verdict::kDrop && request.begin < run_.begin) verdict_ = Verdict::kKeep;
  if (run_.empty() || request.begin > run_.end + kDropBytes || request.end + kDropBytes < run_.begin) {
    run_ = request;
    answered_.Clear();
    next_look_bytes_ = kFirstLookBytes;
    thread_read_bytes_.reset();
  }
  run_.end = std::max(run_.end, request.end);
}

metad::RangeSet Scan::NoteAnswer(metad::Range request, const Counters& counters) {
  std::unique_lock lock(mutex_);
  if (verdict_ == Verdict::kKeep) return {};
  answered_.Add(request);
  if (verdict_ == Verdict::kOpen && run_.size() >= next_look_bytes_) {
    const uint64_t look_bytes = std::exchange(next_look_bytes_, 2 * next_look_bytes_);
    lock.unlock();
    const std::optional<IoCounts> counts = counters();
    lock.lock();
    if (verdict_ == Verdict::kOpen) Judge(counts, look_bytes);
  }
  if (verdict_ != Verdict::kDrop || run_.size() < kLeadBytes + kDropBytes) return {};
  run_.begin = RoundDown(run_.end - kLeadBytes, kPageBytes);
  metad::RangeSet passed = answered_.Within({0, run_.begin});
  answered_.Remove(passed);
  return passed;
}

// Requests that its reads do not explain come from a mapping, from advice that the pages will be needed, or
// from a long call that has yet to be counted.
void Scan::Judge(const std::optional<IoCounts>& counts, uint64_t look_bytes) {
  if (counts && !thread_read_bytes_) {
    thread_read_bytes_ = counts->read.bytes;
  } else if (counts && counts->read.bytes >= *thread_read_bytes_ + (look_bytes / 8)) {
    verdict_ = Verdict::kDrop;
  }
  if (verdict_ == Verdict::kOpen && look_bytes >= kLastLookBytes) verdict_ = Verdict::kKeep;
}

}  // namespace tierfs::fs::fuse
