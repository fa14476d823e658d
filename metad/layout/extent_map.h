#pragma once

#include <absl/container/btree_map.h>
#include <absl/container/btree_set.h>

#include <cstdint>
#include <utility>
#include <vector>

#include "metad/layout/range_set.h"

namespace tierfs::metad {

// Bytes of a file that one node of a job holds in its tiers. They are in a *part*, at the file's own offsets.
// A part never changes once an extent of it has been published.
struct Extent {
  enum class State : uint8_t {
    kDirty,
    kDurable,  // Dirty, and on a tier that outlives a reboot.
    kLanded,   // The backing file has them too, so the node may have dropped them.
  };

  Range range;
  uint64_t part = 0;
  uint32_t rank = 0;
  State state = State::kDirty;

  [[nodiscard]] bool dirty() const { return state != State::kLanded; }
  [[nodiscard]] bool SamePart(const Extent& other) const { return rank == other.rank && part == other.part; }
  [[nodiscard]] Extent Within(Range other) const { return {range.Within(other), part, rank, state}; }
  friend bool operator==(const Extent&, const Extent&) = default;
};

using Extents = std::vector<Extent>;

// Extents that do not overlap. Neighbours that differ in nothing else are one.
class ExtentMap {
 public:
  // Returns what was there.
  Extents Put(const Extent& extent);
  Extents Cut(Range range);
  // Gives `extent.state` to the bytes that are still of its part, and returns those that had another.
  Extents Mark(const Extent& extent);

  [[nodiscard]] Extents Within(Range range) const;
  [[nodiscard]] Extents All() const { return Within(Range::From(0)); }
  [[nodiscard]] Extents Dirty() const;
  // The first dirty one that ends after `offset`, from there on. Empty if there is none.
  [[nodiscard]] Range NextDirty(uint64_t offset) const;
  [[nodiscard]] const Extent* BeginningAt(uint64_t offset) const;
  [[nodiscard]] bool empty() const { return by_begin_.empty(); }
  [[nodiscard]] uint64_t end() const { return empty() ? 0 : by_begin_.rbegin()->second.range.end; }
  [[nodiscard]] uint64_t dirty_bytes() const { return dirty_bytes_; }

  // The offsets at which an extent has begun, changed or ceased to begin since the last call.
  absl::btree_set<uint64_t> TakeChanges() { return std::exchange(changes_, {}); }

 private:
  using Map = absl::btree_map<uint64_t, Extent>;

  [[nodiscard]] Map::const_iterator FirstEndingAfter(uint64_t offset) const;
  void Insert(const Extent& extent);
  void Erase(const Extent& extent);

  Map by_begin_;
  absl::btree_set<uint64_t> changes_;
  uint64_t dirty_bytes_ = 0;
};

}  // namespace tierfs::metad
