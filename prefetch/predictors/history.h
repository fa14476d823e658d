#pragma once

#include <absl/container/flat_hash_map.h>

#include <optional>
#include <vector>

#include "metad/layout/heat.h"
#include "metad/layout/range_set.h"
#include "metad/namespace/inode.h"

namespace tierfs::prefetch {

using metad::FileId;
using metad::kNoFile;
using metad::Moment;
using metad::Range;

struct SegmentHeat {
  static constexpr unsigned kBlocks = 16;

  metad::Heat heat;
  int64_t predecessor = -1;  // The segment that was read before it, if one was.
  uint16_t blocks = 0;       // A bit for each part of it that was ever read.
};

// By the segment's index.
using Heatmap = absl::flat_hash_map<uint64_t, SegmentHeat>;

// The latest runs of contiguous reads of a file, in order. A run keeps its position as older ones go.
class RunLog {
 public:
  static constexpr size_t kMostRuns = 32768;

  // Lengthens the newest run, if `range` continues it within a segment and an epoch. True if it is a new run.
  bool Add(Range range, uint64_t segment_bytes);
  // The next run is the first of an epoch.
  void BeginEpoch() { epoch_begins_ = true; }

  [[nodiscard]] uint64_t first() const { return first_; }
  [[nodiscard]] uint64_t end() const { return first_ + runs_.size(); }
  [[nodiscard]] size_t size() const { return runs_.size(); }
  Range operator[](uint64_t position) const { return runs_[position - first_]; }
  // The last run before the newest that began where it does.
  [[nodiscard]] std::optional<uint64_t> earlier() const { return earlier_; }
  // The first runs of the newest run's epoch, and of the one before.
  [[nodiscard]] uint64_t epoch() const { return epoch_; }
  [[nodiscard]] uint64_t previous_epoch() const { return previous_epoch_; }

 private:
  std::vector<Range> runs_;
  uint64_t first_ = 0;
  absl::flat_hash_map<uint64_t, uint64_t> positions_;  // By offset.
  std::optional<uint64_t> earlier_;
  uint64_t epoch_ = 0;
  uint64_t previous_epoch_ = 0;
  bool epoch_begins_ = false;
};

// What is remembered of how a file is read.
struct History {
  [[nodiscard]] metad::Heat HeatOf(uint64_t index) const {
    const auto found = heatmap.find(index);
    return found == heatmap.end() ? metad::Heat() : found->second.heat;
  }

  Heatmap heatmap;
  RunLog runs;
  FileId next_file = kNoFile;  // The one that was opened after it.
};

}  // namespace tierfs::prefetch
