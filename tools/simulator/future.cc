#include "tools/simulator/future.h"

namespace tierfs::simulator {

bool Future::Add(metad::FileId file, const trace::Access& access) {
  ForEachSegment({access.offset, access.offset + access.size}, [&](uint64_t index, metad::Range part) {
    const auto use = static_cast<uint32_t>(next_.size());
    const bool replaces = access.op == trace::Access::Op::kWrite && part.size() == kSegmentBytes;
    const auto [known, is_new] = uses_.try_emplace(SegmentKey(file, index), Uses{replaces ? kNever : use});
    if (!is_new && !replaces) next_[known->second.last] = use;
    known->second.last = use;
    next_.push_back(kNever);
  });
  return next_.size() <= kMostUses && uses_.size() <= kMostSegments;
}

Oracle::Oracle(const Future& future) : future_(future) {
  upcoming_.reserve(future.segments().size());
  for (const auto& [segment, uses] : future.segments()) upcoming_.emplace(segment, uses.first);
}

double Oracle::Rank(SegmentKey segment) const {
  const auto found = upcoming_.find(segment);
  return -static_cast<double>(found == upcoming_.end() ? Future::kNever : found->second);
}

}  // namespace tierfs::simulator
