#include "metad/layout/extent_map.h"

#include <iterator>

namespace tierfs::metad {

ExtentMap::Map::const_iterator ExtentMap::FirstEndingAfter(uint64_t offset) const {
  const auto after = by_begin_.upper_bound(offset);
  return after != by_begin_.begin() && std::prev(after)->second.range.end > offset ? std::prev(after) : after;
}

void ExtentMap::Insert(const Extent& extent) {
  if (extent.range.empty()) return;
  by_begin_.emplace(extent.range.begin, extent);
  changes_.insert(extent.range.begin);
  if (extent.dirty()) dirty_bytes_ += extent.range.size();
}

void ExtentMap::Erase(const Extent& extent) {
  by_begin_.erase(extent.range.begin);
  changes_.insert(extent.range.begin);
  if (extent.dirty()) dirty_bytes_ -= extent.range.size();
}

Extents ExtentMap::Cut(Range range) {
  Extents cut;
  for (auto at = FirstEndingAfter(range.begin);
       !range.empty() && at != by_begin_.end() && at->first < range.end; at = FirstEndingAfter(range.begin)) {
    const Extent old = at->second;
    Erase(old);
    Insert(old.Within({0, range.begin}));
    Insert(old.Within(Range::From(range.end)));
    cut.push_back(old.Within(range));
  }
  return cut;
}

Extents ExtentMap::Put(const Extent& extent) {
  if (extent.range.empty()) return {};
  Extents displaced = Cut(extent.range);
  Extent joined = extent;
  const auto join = [&](Map::const_iterator at) {
    if (at == by_begin_.end()) return;
    const Extent other = at->second;
    const bool touches = other.range.end == joined.range.begin || other.range.begin == joined.range.end;
    if (!touches || !other.SamePart(joined) || other.state != joined.state) return;
    Erase(other);
    joined.range = {std::min(joined.range.begin, other.range.begin),
                    std::max(joined.range.end, other.range.end)};
  };
  if (extent.range.begin > 0) join(FirstEndingAfter(extent.range.begin - 1));
  join(by_begin_.find(extent.range.end));
  Insert(joined);
  return displaced;
}

Extents ExtentMap::Mark(const Extent& extent) {
  Extents marked = Within(extent.range);
  std::erase_if(marked,
                [&](const Extent& held) { return !held.SamePart(extent) || held.state >= extent.state; });
  for (Extent& held : marked) {
    held.state = extent.state;
    Put(held);
  }
  return marked;
}

Extents ExtentMap::Within(Range range) const {
  Extents inside;
  if (range.empty()) return inside;
  for (auto at = FirstEndingAfter(range.begin); at != by_begin_.end() && at->first < range.end; ++at)
    inside.push_back(at->second.Within(range));
  return inside;
}

Extents ExtentMap::Dirty() const {
  Extents dirty = dirty_bytes_ == 0 ? Extents() : All();
  std::erase_if(dirty, [](const Extent& extent) { return !extent.dirty(); });
  return dirty;
}

Range ExtentMap::NextDirty(uint64_t offset) const {
  for (auto at = FirstEndingAfter(offset); dirty_bytes_ > 0 && at != by_begin_.end(); ++at) {
    if (at->second.dirty()) return at->second.range.Within(Range::From(offset));
  }
  return {};
}

const Extent* ExtentMap::BeginningAt(uint64_t offset) const {
  const auto found = by_begin_.find(offset);
  return found == by_begin_.end() ? nullptr : &found->second;
}

}  // namespace tierfs::metad
