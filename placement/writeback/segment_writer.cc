#include "placement/writeback/segment_writer.h"

#include "placement/policies/pacing.h"

namespace tierfs::placement {

// For one small write a ring only adds a hand-over to a kernel thread.
SegmentWriter::SegmentWriter(Hierarchy& hierarchy, BackingTree& tree, const tiers::BackingFile& file,
                             size_t segments, std::function<void()> on_answer)
    : hierarchy_(hierarchy),
      tree_(tree),
      file_(file),
      on_answer_(std::move(on_answer)),
      may_be_direct_(MayBeDirect(tree, segments)),
      queue_(segments > 1 ? tree.engine() : tiers::IoEngine::kPosix) {}

SegmentWriter::~SegmentWriter() {
  if (!slots_.empty()) tree_.spare_buffers += static_cast<int>(slots_.size() - 1);
}

Result<char*> SegmentWriter::NextImage() {
  for (;;) {
    slot_ = std::ranges::find(slots_, 0U, &Slot::writes) - slots_.begin();
    if (slot_ < slots_.size()) return slots_[slot_].image->data();
    bool granted = slots_.empty();
    if (!granted && slots_.size() < kMostSegmentsInFlight) {
      granted = tree_.spare_buffers-- > 0;
      if (!granted) ++tree_.spare_buffers;
    }
    if (granted) {
      slots_.push_back({hierarchy_.scratch().Take()});
    } else {
      TRY(Reap(queue_.outstanding() - 1));
    }
  }
}

Result<> SegmentWriter::Write(uint64_t index, const RangeSet& ranges) {
  // O_DIRECT pays only for large writes, and is what lets several be in flight to one file.
  constexpr uint64_t kSmallestDirectShare = 16;
  const uint64_t segment_bytes = hierarchy_.segment_bytes();
  for (const Range range : ranges) {
    const bool aligned = range.begin % kPageBytes == 0 && range.end % kPageBytes == 0;
    TRY(SetDirect(may_be_direct_ && aligned && range.size() >= segment_bytes / kSmallestDirectShare));
    TRY(Reap(tiers::IoQueue::kDepth - 1));
    queue_.Submit(file_.Aim({.kind = tiers::IoRequest::Kind::kWrite,
                             .offset = (index * segment_bytes) + range.begin,
                             .data = slots_[slot_].image->data() + range.begin,
                             .size = range.size(),
                             .tag = slot_,
                             .remote_direct = direct_ && !tree_.local()}));
    ++slots_[slot_].writes;
  }
  return {};
}

Result<> SegmentWriter::Finish() {
  TRY(Reap(0));
  return SetDirect(false);
}

Result<> SegmentWriter::Reap(size_t leave) {
  while (queue_.outstanding() > leave) {
    const tiers::IoCompletion done = queue_.Wait();
    --slots_[done.tag].writes;
    tree_.written_bytes += done.transferred;
    on_answer_();
    if (done.error == EINVAL && direct_) {
      tree_.direct_writes = false;
      return Error{EAGAIN};
    }
    if (done.error != 0) return Error{done.error, "write"};
  }
  return {};
}

Result<> SegmentWriter::SetDirect(bool direct) {
  if (direct == direct_) return {};
  TRY(Reap(0));
  if (file_.SetDirect(direct)) {
    direct_ = direct;
  } else {
    may_be_direct_ = false;
  }
  return {};
}

}  // namespace tierfs::placement
