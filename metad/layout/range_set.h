#pragma once

#include <absl/container/btree_set.h>

#include <algorithm>
#include <cstdint>
#include <iterator>
#include <limits>
#include <memory>
#include <utility>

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

// A set of bytes, as sorted ranges that neither overlap nor touch. Nearly every set is one range, and
// allocates nothing. With more, a change takes logarithmic time.
class RangeSet {
  struct ByEnd {
    bool operator()(const Range& a, const Range& b) const { return a.end < b.end; }
  };
  using Tree = absl::btree_set<Range, ByEnd>;

 public:
  // Any change of the set invalidates it.
  class Iterator {
   public:
    // NOLINTBEGIN(readability-identifier-naming)
    using iterator_category = std::forward_iterator_tag;
    using value_type = Range;
    using difference_type = ptrdiff_t;
    using pointer = const Range*;
    using reference = const Range&;
    // NOLINTEND(readability-identifier-naming)

    Iterator() = default;
    explicit Iterator(const Range* only) : only_(only) {}
    explicit Iterator(Tree::const_iterator in_tree) : in_tree_(in_tree) {}

    const Range& operator*() const { return only_ != nullptr ? *only_ : *in_tree_; }
    const Range* operator->() const { return &**this; }
    Iterator& operator++() {
      if (only_ != nullptr) {
        ++only_;
      } else {
        ++in_tree_;
      }
      return *this;
    }
    Iterator operator++(int) { return std::exchange(*this, ++Iterator(*this)); }
    friend bool operator==(const Iterator&, const Iterator&) = default;

   private:
    const Range* only_ = nullptr;
    Tree::const_iterator in_tree_;
  };

  RangeSet() = default;
  explicit RangeSet(Range range) : span_(range.empty() ? Range{} : range), bytes_(range.size()) {}
  RangeSet(const RangeSet& other) : span_(other.span_), bytes_(other.bytes_) {
    if (other.many_) CopyTree(*other.many_);
  }
  RangeSet(RangeSet&& other) noexcept
      : span_(std::exchange(other.span_, {})),
        bytes_(std::exchange(other.bytes_, 0)),
        many_(std::move(other.many_)) {}
  RangeSet& operator=(RangeSet other) noexcept {
    span_ = other.span_;
    bytes_ = other.bytes_;
    many_ = std::move(other.many_);
    return *this;
  }
  ~RangeSet() = default;

  void Add(Range range);
  void Add(const RangeSet& other);
  void Remove(Range range);
  void Remove(const RangeSet& other);
  void Clear() { *this = {}; }

  [[nodiscard]] RangeSet Within(Range range) const {
    return many_ ? ManyWithin(range, 0) : RangeSet(span_.Within(range));
  }
  // What it has of `size` bytes at `offset`, counted from there.
  [[nodiscard]] RangeSet Slice(uint64_t offset, uint64_t size) const {
    return ManyWithin({offset, offset + size}, offset);
  }
  [[nodiscard]] bool Overlaps(Range range) const;
  // The smallest range that holds them all.
  [[nodiscard]] Range Span() const { return span_; }
  [[nodiscard]] uint64_t bytes() const { return bytes_; }

  [[nodiscard]] bool empty() const { return span_.empty(); }
  [[nodiscard]] size_t count() const { return many_ ? many_->size() : static_cast<size_t>(!empty()); }
  [[nodiscard]] Iterator begin() const { return many_ ? Iterator(many_->cbegin()) : Iterator(&span_); }
  [[nodiscard]] Iterator end() const { return many_ ? Iterator(many_->cend()) : Iterator(&span_ + count()); }
  bool operator==(const RangeSet& other) const;

 private:
  struct DeleteTree {
    void operator()(Tree* tree) const;
  };

  void CopyTree(const Tree& tree);
  [[nodiscard]] RangeSet ManyWithin(Range range, uint64_t origin) const;
  [[nodiscard]] Iterator FirstEndingAfter(uint64_t offset) const;
  // A change of the tree lies between these two.
  Tree& Grow();
  void Settle();

  Range span_;
  uint64_t bytes_ = 0;
  std::unique_ptr<Tree, DeleteTree> many_;  // Null for fewer than two.
};

}  // namespace tierfs::metad
