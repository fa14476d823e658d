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

metad::RangeSet Scan::Note(metad::Range request, const Counters& counters) {
  // Its holder may be waiting for the counters, and a request that is not noted only stays in the cache.
  const std::unique_lock lock(mutex_, std::try_to_lock);
  if (!lock || verdict_ == Verdict::kKeep) return {};
  if (verdict_ == Verdict::kDrop && request.begin < run_.begin) {
    verdict_ = Verdict::kKeep;
    return {};
  }
  if (run_.empty() || request.begin > run_.end + kDropBytes || request.end + kDropBytes < run_.begin) {
    run_ = request;
    answered_.Clear();
    next_look_bytes_ = kFirstLookBytes;
  }
  run_.end = std::max(run_.end, request.end);
  answered_.Add(request);
  if (verdict_ == Verdict::kOpen && run_.size() >= next_look_bytes_) Judge(counters);
  if (verdict_ != Verdict::kDrop || run_.size() < kLeadBytes + kDropBytes) return {};
  const uint64_t end = RoundDown(run_.end - kLeadBytes, kPageBytes);
  metad::RangeSet passed = answered_.Within({std::exchange(run_.begin, end), end});
  answered_.Remove(metad::Range{0, end});
  return passed;
}

// Requests that its reads do not explain come from a mapping, from advice that the pages will be needed, or
// from a long call that has yet to be counted.
void Scan::Judge(const Counters& counters) {
  const uint64_t look_bytes = std::exchange(next_look_bytes_, 2 * next_look_bytes_);
  const std::optional<IoCounts> counts = counters();
  if (counts && look_bytes == kFirstLookBytes) {
    thread_read_bytes_ = counts->read.bytes;
  } else if (counts && counts->read.bytes >= thread_read_bytes_ + (look_bytes / 8)) {
    verdict_ = Verdict::kDrop;
  } else if (!counts || look_bytes == kLastLookBytes) {
    verdict_ = Verdict::kKeep;
  }
}

}  // namespace tierfs::fs::fuse
