#pragma once

#include <absl/container/btree_set.h>

#include <optional>

#include "tools/simulator/records.h"

namespace tierfs::simulator {

// A segment as it was listed when it was looked at.
struct Resident {
  double rank = 0;
  SegmentKey key;
  Moment cools_at = 0;
  Segment* segment = nullptr;
};

// The segments on one eviction list of a tier, by the rank of their listing. Most uses raise a rank, and only
// the lowest are ever looked at. So a segment whose rank rose stays where it is until a look gets that far.
class Residents {
 public:
  void Add(Segment& segment) {
    segment.filed_rank = segment.listed.rank;
    entries_.insert(entries_.end(), EntryOf(segment));
  }
  void Remove(Segment& segment) {
    if (entries_.begin()->segment == &segment) {
      entries_.erase(entries_.begin());
    } else {
      entries_.erase(EntryOf(segment));
    }
  }
  // Call it when the rank of a segment's listing has changed.
  void Rerank(Segment& segment) {
    if (segment.listed.rank < segment.filed_rank) Refile(segment);
  }

  std::optional<Resident> First() {
    return FirstInPlace([&] { return entries_.begin(); });
  }
  // `resident` may have left meanwhile.
  std::optional<Resident> After(const Resident& resident) {
    return FirstInPlace([&] { return entries_.upper_bound({resident.rank, resident.key}); });
  }

  uint64_t bucket_bytes = 0;

 private:
  struct Entry {
    // A node holds ten, and halving them makes the processor guess wrong more often than going through them.
    using absl_btree_prefer_linear_node_search = std::true_type;

    double rank = 0;
    SegmentKey key;
    Segment* segment = nullptr;

    friend bool operator<(const Entry& a, const Entry& b) {
      return a.rank != b.rank ? a.rank < b.rank : a.key < b.key;
    }
  };

  static Entry EntryOf(Segment& segment) { return {segment.filed_rank, KeyOf(segment), &segment}; }

  void Refile(Segment& segment) {
    Remove(segment);
    Add(segment);
  }

  std::optional<Resident> FirstInPlace(const auto& find) {
    for (auto entry = find(); entry != entries_.end(); entry = find()) {
      Segment& segment = *entry->segment;
      if (entry->rank == segment.listed.rank)
        return Resident{entry->rank, entry->key, segment.listed.cools_at, &segment};
      Refile(segment);
    }
    return std::nullopt;
  }

  absl::btree_set<Entry> entries_;
};

}  // namespace tierfs::simulator
