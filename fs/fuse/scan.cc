#include "fs/fuse/scan.h"

#include <algorithm>
#include <utility>

namespace tierfs::fs::fuse {
namespace {

// The thread's counters are read when a run is this long, and again when it is twice as long.
constexpr uint64_t kTrialBytes = 4 * kMiB;
constexpr uint64_t kDropBytes = 2 * kMiB;

}  // namespace

metad::Range Scan::Note(metad::Range request, const Counters& counters) {
  // Its holder may be waiting for the counters, and a request that is not noted is only a small gap.
  const std::unique_lock lock(mutex_, std::try_to_lock);
  if (!lock || verdict_ == Verdict::kKeep) return {};
  if (verdict_ == Verdict::kDrop && request.begin < kept_.begin) {
    verdict_ = Verdict::kKeep;
    return {};
  }
  if (kept_.empty() || request.begin > kept_.end + kDropBytes || request.end + kDropBytes < kept_.begin) {
    kept_ = request;
    thread_read_bytes_.reset();
  }
  kept_.end = std::max(kept_.end, request.end);
  if (verdict_ == Verdict::kOpen) Judge(counters);
  if (verdict_ != Verdict::kDrop || kept_.size() < kLeadBytes + kDropBytes) return {};
  const uint64_t end = RoundDown(kept_.end - kLeadBytes, kPageBytes);
  return {std::exchange(kept_.begin, end), end};
}

// Requests that its reads do not explain come from a mapping, or from advice that the pages will be needed.
void Scan::Judge(const Counters& counters) {
  if (kept_.size() < (thread_read_bytes_ ? 2 * kTrialBytes : kTrialBytes)) return;
  const std::optional<IoCounts> counts = counters();
  if (!counts) {
    verdict_ = Verdict::kKeep;
  } else if (!thread_read_bytes_) {
    thread_read_bytes_ = counts->read.bytes;
  } else {
    verdict_ =
        counts->read.bytes >= *thread_read_bytes_ + (kTrialBytes / 4) ? Verdict::kDrop : Verdict::kKeep;
  }
}

}  // namespace tierfs::fs::fuse
