#pragma once

#include <absl/container/flat_hash_map.h>

#include <deque>

#include "fs/tracing/access.h"
#include "tools/simulator/segments.h"

// Belady's rule: the segment whose next use is farthest away leaves first.
namespace tierfs::simulator {

// When each segment of a trace is used. A use is one request's part in one segment, and they are numbered in
// the order of the trace.
class Future {
 public:
  static constexpr uint32_t kMostUses = 250'000'000;
  static constexpr size_t kMostSegments = 16'000'000;
  static constexpr uint32_t kNever = UINT32_MAX;

  struct Uses {
    uint32_t first = 0;
    uint32_t last = 0;
  };

  // False beyond the limits.
  bool Add(metad::FileId file, const trace::Access& access);

  // The use that next needs what the segment holds. A write of all of it needs nothing.
  [[nodiscard]] uint32_t After(uint64_t use) const { return use < next_.size() ? next_[use] : kNever; }
  [[nodiscard]] const absl::flat_hash_map<SegmentKey, Uses>& segments() const { return uses_; }

 private:
  std::deque<uint32_t> next_;
  absl::flat_hash_map<SegmentKey, Uses> uses_;
};

// Follows one replay through the future.
class Oracle {
 public:
  explicit Oracle(const Future& future);

  // Call it for each use, in order.
  void Pass(SegmentKey segment) { upcoming_[segment] = future_.After(passed_++); }
  // The lowest leaves first.
  [[nodiscard]] double Rank(SegmentKey segment) const;

 private:
  const Future& future_;
  uint64_t passed_ = 0;
  absl::flat_hash_map<SegmentKey, uint32_t> upcoming_;
};

}  // namespace tierfs::simulator
