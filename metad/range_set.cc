#include "metad/range_set.h"

#include <cstring>
#include <span>
#include <vector>

namespace tierfs::metad {

const Range* RangeSet::FirstEndingAfter(uint64_t offset) const {
  return std::ranges::partition_point(ranges_, [&](const Range& range) { return range.end <= offset; });
}

void RangeSet::Replace(const Range* first, const Range* last, Range with) {
  for (const Range gone : std::span(first, last)) bytes_ -= gone.size();
  bytes_ += with.size();
  const size_t at = first - begin();
  const size_t tail_was = last - begin();
  const size_t tail_is = with.empty() ? at : at + 1;
  const size_t tail = end() - last;
  if (tail_is > tail_was) ranges_.emplace_back();
  // Several times as fast as the vector's own insert and erase.
  if (tail > 0 && tail_is != tail_was)
    std::memmove(&ranges_[tail_is], &ranges_[tail_was], tail * sizeof(Range));
  if (tail_is < tail_was) ranges_.resize(tail_is + tail);
  if (!with.empty()) ranges_[at] = with;
}

void RangeSet::Add(Range range) {
  if (range.empty()) return;
  const Range* first =
      std::ranges::partition_point(ranges_, [&](const Range& r) { return r.end < range.begin; });
  const Range* last =
      std::partition_point(first, end(), [&](const Range& r) { return r.begin <= range.end; });
  if (first != last) range = {std::min(first->begin, range.begin), std::max((last - 1)->end, range.end)};
  Replace(first, last, range);
}

void RangeSet::Add(const RangeSet& other) {
  if (other.count() <= 1 || Span().end <= other.Span().begin) {
    for (const Range range : other) Add(range);
    return;
  }
  std::vector<Range> all(count() + other.count());
  std::ranges::merge(ranges_, other.ranges_, all.begin(), {}, &Range::begin, &Range::begin);
  Clear();
  for (const Range range : all) Add(range);
}

void RangeSet::Remove(Range range) {
  if (range.Contains(Span())) {
    Clear();
    return;
  }
  if (!Overlaps(range)) return;
  const Range* first = FirstEndingAfter(range.begin);
  const Range* last = std::partition_point(first, end(), [&](const Range& r) { return r.begin < range.end; });
  const Range before{first->begin, range.begin};
  const Range after{range.end, (last - 1)->end};
  Replace(first, last, before.empty() ? after : before);
  if (!before.empty()) Add(after);
}

void RangeSet::Remove(const RangeSet& other) {
  if (other.count() <= 1) {
    Remove(other.Span());
    return;
  }
  RangeSet rest;
  for (Range range : ranges_) {
    for (const Range cut : other.ManyWithin(range)) {
      rest.Add({range.begin, cut.begin});
      range.begin = cut.end;
    }
    rest.Add(range);
  }
  *this = std::move(rest);
}

RangeSet RangeSet::ManyWithin(Range range) const {
  RangeSet inside;
  if (range.empty()) return inside;
  for (const Range* at = FirstEndingAfter(range.begin); at != end() && at->begin < range.end; ++at) {
    inside.bytes_ += inside.ranges_.emplace_back(at->Within(range)).size();
  }
  return inside;
}

RangeSet RangeSet::Slice(uint64_t offset, uint64_t size) const {
  RangeSet slice = Within({offset, offset + size});
  for (Range& range : slice.ranges_) range = {range.begin - offset, range.end - offset};
  return slice;
}

bool RangeSet::Overlaps(Range range) const {
  const Range* first = FirstEndingAfter(range.begin);
  return !range.empty() && first != end() && first->begin < range.end;
}

}  // namespace tierfs::metad
