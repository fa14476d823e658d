#pragma once

#include "placement/reading/base_reader.h"

namespace tierfs::placement {

// One reader's claim on bytes of a backing file, so that others who want them wait instead of reading them
// too. Its calls and its end need the layout's lock.
class Fetcher {
 public:
  Fetcher(BaseReader& bases, uint64_t segment_bytes, Layout& layout)
      : fetched_(bases.fetched), segment_bytes_(segment_bytes), layout_(layout) {}
  ~Fetcher() { Unclaim(); }
  Fetcher(const Fetcher&) = delete;
  Fetcher& operator=(const Fetcher&) = delete;

  // The bytes of a segment that only the backing file has.
  [[nodiscard]] RangeSet Uncached(uint64_t index, Range range) const {
    return placement::Uncached(layout_, segment_bytes_, index, range);
  }
  // Of those, the ones that someone is fetching.
  [[nodiscard]] RangeSet OnTheirWay(uint64_t index, const RangeSet& ranges) const;
  // Says that we are fetching them, until Unclaim.
  void Claim(uint64_t index, RangeSet ranges);
  void Unclaim();
  // The file is being streamed from a local disk. The kernel reads that ahead and caches it better than we
  // could, so it is neither prefetched nor kept.
  [[nodiscard]] bool passes_through() const {
    return layout_.read_run.streaming() && layout_.reader && !layout_.file_policy.pin;
  }
  // Waiting with a claim could wait for ever.
  [[nodiscard]] bool may_wait() const { return claimed_.empty(); }

  // Until some fetch has ended. It lets go of the lock meanwhile.
  Result<> Wait(LayoutLock& lock);

 private:
  Condition& fetched_;
  const uint64_t segment_bytes_;
  Layout& layout_;
  RangeSet claimed_;
};

}  // namespace tierfs::placement
