#pragma once

#include <memory>
#include <span>

#include "placement/engine.h"

namespace tierfs::placement {

// Reads bytes from a file's backing file, and lets others who want them wait instead of reading them too.
// Its calls and its end need the layout's lock.
class Fetcher {
 public:
  Fetcher(Engine& engine, Layout& layout) : engine_(engine), layout_(layout) {}
  ~Fetcher() { Unclaim(); }
  Fetcher(const Fetcher&) = delete;
  Fetcher& operator=(const Fetcher&) = delete;

  // The bytes of a segment that only the backing file has.
  [[nodiscard]] RangeSet Uncached(uint64_t index, Range range) const;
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

  // These let go of the lock meanwhile.
  // Until some fetch has ended.
  Result<> Wait(LayoutLock& lock);
  // The requests need no descriptor. The caller must check base_version before it believes the outcome.
  Result<> Read(LayoutLock& lock, std::span<tiers::IoRequest> requests);
  Result<std::shared_ptr<tiers::BackingFile>> BackingFile(LayoutLock& lock);

 private:
  Engine& engine_;
  Layout& layout_;
  RangeSet claimed_;
};

}  // namespace tierfs::placement
