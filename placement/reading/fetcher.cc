#include "placement/reading/fetcher.h"

#include "base/meter/request.h"

namespace tierfs::placement {

RangeSet Fetcher::OnTheirWay(uint64_t index, const RangeSet& ranges) const {
  const uint64_t base = index * segment_bytes_;
  RangeSet coming;
  for (const Range wanted : ranges) {
    for (const Range range : layout_.fetching.Within(wanted.Shifted(base))) {
      coming.Add({range.begin - base, range.end - base});
    }
  }
  return coming;
}

void Fetcher::Claim(uint64_t index, RangeSet ranges) {
  ranges.Remove(OnTheirWay(index, ranges));
  for (const Range range : ranges) claimed_.Add(range.Shifted(index * segment_bytes_));
  layout_.fetching.Add(claimed_);
}

void Fetcher::Unclaim() {
  if (claimed_.empty()) return;
  layout_.fetching.Remove(std::exchange(claimed_, {}));
  if (layout_.awaiting_fetches > 0) fetched_.NotifyAll();
}

Result<> Fetcher::Wait(LayoutLock& lock) {
  constexpr Duration kCheckInterruptEvery = std::chrono::milliseconds(100);
  AboutToBlock();
  const meter::Waiting waiting(meter::Cause::kBackingRead);
  if (Interrupted()) return Error{EINTR};
  ++layout_.awaiting_fetches;
  fetched_.WaitFor(lock, kCheckInterruptEvery);
  --layout_.awaiting_fetches;
  return {};
}

}  // namespace tierfs::placement
