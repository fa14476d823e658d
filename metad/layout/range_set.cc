#include "metad/layout/range_set.h"

namespace tierfs::metad {

void RangeSet::DeleteTree::operator()(Tree* tree) const { delete tree; }

void RangeSet::CopyTree(const Tree& tree) { many_.reset(new Tree(tree)); }

RangeSet::Tree& RangeSet::Grow() {
  if (!many_) many_.reset(new Tree{span_});
  return *many_;
}

void RangeSet::Settle() {
  span_ = many_->empty() ? Range{} : Range{many_->begin()->begin, many_->rbegin()->end};
  if (many_->size() < 2) many_.reset();
}

RangeSet::Iterator RangeSet::FirstEndingAfter(uint64_t offset) const {
  if (many_) return Iterator(std::as_const(*many_).upper_bound({0, offset}));
  return span_.end > offset ? begin() : end();
}

void RangeSet::Add(Range range) {
  if (range.empty()) return;
  if (!many_ && (empty() || (range.begin <= span_.end && span_.begin <= range.end))) {
    span_ = empty() ? range : Range{std::min(span_.begin, range.begin), std::max(span_.end, range.end)};
    bytes_ = span_.size();
    return;
  }
  Tree& tree = Grow();
  auto at = range.begin > span_.end ? tree.end() : tree.lower_bound({0, range.begin});
  for (; at != tree.end() && at->begin <= range.end; at = tree.erase(at)) {
    range = {std::min(at->begin, range.begin), std::max(at->end, range.end)};
    bytes_ -= at->size();
  }
  tree.insert(at, range);
  bytes_ += range.size();
  Settle();
}

void RangeSet::Add(const RangeSet& other) {
  if (&other == this) return;
  for (const Range range : other) Add(range);
}

void RangeSet::Remove(Range range) {
  if (!Overlaps(range)) return;
  if (range.Contains(span_)) {
    Clear();
    return;
  }
  if (!many_ && (range.begin <= span_.begin || range.end >= span_.end)) {
    *this =
        RangeSet(range.begin <= span_.begin ? Range{range.end, span_.end} : Range{span_.begin, range.begin});
    return;
  }
  Tree& tree = Grow();
  auto at = tree.upper_bound({0, range.begin});
  Range gone = *at;
  for (; at != tree.end() && at->begin < range.end; at = tree.erase(at)) {
    gone.end = at->end;
    bytes_ -= at->size();
  }
  for (const Range rest : {Range{range.end, gone.end}, Range{gone.begin, range.begin}}) {
    if (!rest.empty()) at = tree.insert(at, rest);
    bytes_ += rest.size();
  }
  Settle();
}

void RangeSet::Remove(const RangeSet& other) {
  if (&other == this) {
    Clear();
    return;
  }
  for (auto cut = other.FirstEndingAfter(span_.begin); cut != other.end() && cut->begin < span_.end; ++cut)
    Remove(*cut);
}

RangeSet RangeSet::ManyWithin(Range range, uint64_t origin) const {
  RangeSet inside;
  if (range.empty()) return inside;
  for (Iterator at = FirstEndingAfter(range.begin); at != end() && at->begin < range.end; ++at) {
    const Range share = at->Within(range);
    inside.Add({share.begin - origin, share.end - origin});
  }
  return inside;
}

bool RangeSet::Overlaps(Range range) const {
  const Iterator first = FirstEndingAfter(range.begin);
  return !range.empty() && first != end() && first->begin < range.end;
}

bool RangeSet::operator==(const RangeSet& other) const {
  return span_ == other.span_ && bytes_ == other.bytes_ && std::ranges::equal(*this, other);
}

}  // namespace tierfs::metad
