#include "cluster/data/sources.h"

#include <algorithm>
#include <span>

#include "cluster/data/holder.h"

namespace tierfs::cluster {
namespace {

Range RangeOf(Range range) { return range; }
Range RangeOf(const Extent& extent) { return extent.range; }

// Calls `inside` for each item's share of `range`, and `between` for the rest, in order.
void Walk(const auto& items, Range range, const auto& inside, const auto& between) {
  auto item =
      std::ranges::partition_point(items, [&](const auto& each) { return RangeOf(each).end <= range.begin; });
  for (; item != items.end() && RangeOf(*item).begin < range.end; ++item) {
    const Range share = RangeOf(*item).Within(range);
    between(Range{std::exchange(range.begin, share.end), share.begin});
    inside(*item, share);
  }
  between(range);
}

}  // namespace

void AddSources(const Map& map, Range range, uint64_t segment_bytes, std::vector<Source>& sources) {
  using Kind = Source::Kind;
  const auto add = [&](Range whole, Kind kind, Rank rank = 0, uint64_t id = 0) {
    ForEachSegmentOf(whole, segment_bytes, [&](Range part) { sources.push_back({part, kind, rank, id}); });
  };
  const auto from_base = [&](Range rest) {
    add(rest.Within({0, map.base.size}), Kind::kBase, map.home, map.base.generation);
    add(rest.Within(Range::From(map.base.size)), Kind::kZeros);
  };
  const auto unless_punched = [&](Range rest) {
    Walk(map.holes, rest, [&](Range, Range hole) { add(hole, Kind::kZeros); }, from_base);
  };
  const auto from_part = [&](const Extent& extent, Range share) {
    add(share, extent.dirty() ? Kind::kDirty : Kind::kLanded, extent.rank, extent.part);
  };
  Walk(
      map.lost, range, [&](Range, Range lost) { add(lost, Kind::kLost); },
      [&](Range rest) { Walk(map.extents, rest, from_part, unless_punched); });
}

}  // namespace tierfs::cluster
