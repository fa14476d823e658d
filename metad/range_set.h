#pragma once

#include <absl/container/inlined_vector.h>

#include <algorithm>
#include <cstdint>
#include <limits>

namespace tierfs::metad {

// The bytes from `begin` up to, and without, `end`.
struct Range {
  uint64_t begin = 0;
  uint64_t end = 0;

  static constexpr Range From(uint64_t begin) { return {begin, std::numeric_limits<uint64_t>::max()}; }
  [[nodiscard]] bool empty() const { return begin >= end; }
  [[nodiscard]] uint64_t size() const { return empty() ? 0 : end - begin; }
  [[nodiscard]] bool Contains(Range other) const { return begin <= other.begin && other.end <= end; }
  [[nodiscard]] Range Within(Range other) const {
    return {std::max(begin, other.begin), std::min(end, other.end)};
  }
  [[nodiscard]] Range Shifted(uint64_t by) const { return {begin + by, end + by}; }
  friend bool operator==(const Range&, const Range&) = default;
};

// A set of bytes, as sorted ranges that neither overlap nor touch.
class RangeSet {
 public:
  RangeSet() = default;
  explicit RangeSet(Range range) : bytes_(range.size()) {
    if (!range.empty()) ranges_.push_back(range);
  }

  void Add(Range range);
  void Add(const RangeSet& other);
  void Remove(Range range);
  void Remove(const RangeSet& other);
  void Clear() {
    ranges_.clear();
    bytes_ = 0;
  }

  [[nodiscard]] RangeSet Within(Range range) const {
    return count() == 1 ? RangeSet(begin()->Within(range)) : ManyWithin(range);
  }
  // What it has of `size` bytes at `offset`, counted from there.
  [[nodiscard]] RangeSet Slice(uint64_t offset, uint64_t size) const;
  [[nodiscard]] bool Overlaps(Range range) const;
  // The smallest range that holds them all.
  [[nodiscard]] Range Span() const { return empty() ? Range{} : Range{begin()->begin, (end() - 1)->end}; }
  [[nodiscard]] uint64_t bytes() const { return bytes_; }

  [[nodiscard]] bool empty() const { return ranges_.empty(); }
  [[nodiscard]] size_t count() const { return ranges_.size(); }
  [[nodiscard]] const Range* begin() const { return ranges_.begin(); }
  [[nodiscard]] const Range* end() const { return ranges_.end(); }
  friend bool operator==(const RangeSet&, const RangeSet&) = default;

 private:
  [[nodiscard]] RangeSet ManyWithin(Range range) const;
  [[nodiscard]] const Range* FirstEndingAfter(uint64_t offset) const;
  // Puts `with`, unless it is empty, in the place of those from `first` up to `last`.
  void Replace(const Range* first, const Range* last, Range with);

  absl::InlinedVector<Range, 1> ranges_;
  uint64_t bytes_ = 0;
};

}  // namespace tierfs::metad
