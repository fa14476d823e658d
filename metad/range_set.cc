#include "metad/range_set.h"

namespace tierfs::metad {

const Range* RangeSet::FirstEndingAfter(uint64_t offset) const {
  return std::ranges::partition_point(ranges_, [&](const Range& range) { return range.end <= offset; });
}

void RangeSet::Add(Range range) {
  if (range.empty()) return;
  auto* first = std::ranges::partition_point(ranges_, [&](const Range& r) { return r.end < range.begin; });
  auto* last =
      std::partition_point(first, ranges_.end(), [&](const Range& r) { return r.begin <= range.end; });
  if (first == last) {
    ranges_.insert(first, range);
    return;
  }
  *first = {std::min(first->begin, range.begin), std::max((last - 1)->end, range.end)};
  ranges_.erase(first + 1, last);
}

void RangeSet::Add(const RangeSet& other) {
  for (const Range range : other) Add(range);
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
  ranges_.erase(first, last);
  Add(before);
  Add(after);
}

void RangeSet::Remove(const RangeSet& other) {
  for (const Range range : other) Remove(range);
}

RangeSet RangeSet::ManyWithin(Range range) const {
  RangeSet inside;
  if (range.empty()) return inside;
  for (const Range* at = FirstEndingAfter(range.begin); at != end() && at->begin < range.end; ++at) {
    inside.ranges_.push_back(at->Within(range));
  }
  return inside;
}

bool RangeSet::Overlaps(Range range) const {
  const Range* first = FirstEndingAfter(range.begin);
  return !range.empty() && first != end() && first->begin < range.end;
}

}  // namespace tierfs::metad
