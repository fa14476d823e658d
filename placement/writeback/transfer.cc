#include "placement/writeback/transfer.h"

#include <cstring>

#include "base/env/thread.h"
#include "placement/cache/segment_edit.h"
#include "placement/policies/pacing.h"
#include "placement/reading/fetcher.h"

namespace tierfs::placement {
namespace {

// O_DIRECT pays only for large writes, and is what lets several be in flight to one file.
constexpr uint64_t kSmallestDirectShare = 16;
// Of one segment.
constexpr size_t kMostSeparateWrites = 64;

// Once its retained version has ended, such a file may still have to be written to make room, if it is open.
bool IsSparedVersion(Engine& engine, metad::FileId id) {
  if (!engine.backlog.Spared(id)) return false;
  metad::Txn txn(engine.names);
  const metad::Inode* inode = txn.Find(id);
  // One that now stays beside a log is wanted again.
  return inode != nullptr && inode->retained && !inode->previous;
}

}  // namespace

Transfer::Transfer(Engine& engine, Layout& layout)
    : engine_(engine), layout_(layout), plan_(layout), reshapes_(layout.reshapes), passing_(layout.passing) {
  large_ = layout.dirty_segments.size() > 1;
  may_be_direct_ = layout.dirty_segments.size() > 2 && engine.direct_writes;
  if (engine.hierarchy.far != nullptr) far_.emplace(engine, layout);
}

Transfer::~Transfer() {
  if (!slots_.empty()) engine_.spare_buffers += static_cast<int>(slots_.size() - 1);
  if (!far_) return;
  const LayoutLock lock(layout_.mutex);
  far_->End();
}

Result<> Transfer::Write(const tiers::BackingFile& file, uint64_t backing_size, bool published) {
  const auto resize = [&](uint64_t size) {
    return std::exchange(backing_size, size) == size ? Result<>() : file.Truncate(size);
  };
  if (plan_.cut) TRY(resize(std::min(backing_size, plan_.base_size)));
  for (const Range hole : plan_.holes) TRY(file.PunchHole(hole.begin, hole.size()));
  for (;;) {
    reached_ = far_ ? far_->ChooseWindow(published || plan_.synced_size, plan_.size) : ChooseWindow();
    // Writes that extend a file go one at a time. Others see the file, so it grows no further than it must.
    if ((may_be_direct_ || far_) && backing_size < reached_) TRY(resize(published ? reached_ : plan_.size));
    TRY(far_ ? far_->WriteWindow(file) : WriteWindow(file));
    backing_size = std::max(backing_size, written_end_);
    if (far_ ? far_->done() : reached_ == plan_.size) {
      TRY(resize(plan_.size));
      return WritePassing(file);
    }

    if (backing_size < reached_) TRY(resize(reached_));
    TRY(file.Sync());
    const LayoutLock lock(layout_.mutex);
    TRY(Commit());
    engine_.hierarchy.Save(layout_);
  }
}

uint64_t Transfer::ChooseWindow() {
  const uint64_t segment_bytes = engine_.hierarchy.segment_bytes();
  const LayoutLock lock(layout_.mutex);
  window_.clear();
  for (auto index = layout_.dirty_segments.lower_bound(reached_ / segment_bytes);
       index != layout_.dirty_segments.end() && *index * segment_bytes < plan_.size; ++index) {
    if (window_.size() == kWindowSegments) return (window_.back() + 1) * segment_bytes;
    window_.push_back(*index);
  }
  return plan_.size;
}

Result<> Transfer::WriteWindow(const tiers::BackingFile& file) {
  // For one small write a ring only adds a hand-over to a kernel thread.
  tiers::IoQueue queue(large_ ? engine_.tree.engine() : tiers::IoEngine::kPosix);
  for (const uint64_t index : window_) {
    if (engine_.backlog.stopping() || IsSparedVersion(engine_, layout_.id)) return Error{EAGAIN};
    if (large_ && engine_.backlog.ShouldYield()) SleepFor(Activity::kWindow);
    TRY(WriteSegment(file, queue, index));
  }
  TRY(Reap(queue, 0));
  return SetDirect(file, queue, false);
}

Result<> Transfer::WritePassing(const tiers::BackingFile& file) {
  for (const auto& write : passing_) {
    const tiers::IoRequest request = file.Aim({.kind = tiers::IoRequest::Kind::kWrite,
                                               .offset = write->offset,
                                               .data = write->data.data(),
                                               .size = write->data.size()});
    TRY(tiers::TransferAll(tiers::IoEngine::kPosix, {&request, 1}));
    engine_.tree.written_bytes += request.size;
    engine_.backlog.Heartbeat(layout_.id, false);
  }
  return {};
}

Result<> Transfer::WriteSegment(const tiers::BackingFile& file, tiers::IoQueue& queue, uint64_t index) {
  const uint64_t segment_bytes = engine_.hierarchy.segment_bytes();
  const size_t slot = TRY(FreeSlot(queue));
  char* image = slots_[slot].image->data();
  for (const Range range : TRY(Load(index, image))) {
    const bool aligned = range.begin % kPageBytes == 0 && range.end % kPageBytes == 0;
    TRY(SetDirect(file, queue,
                  may_be_direct_ && aligned && range.size() >= segment_bytes / kSmallestDirectShare));
    TRY(Reap(queue, tiers::IoQueue::kDepth - 1));
    const Range in_file = range.Shifted(index * segment_bytes);
    queue.Submit(file.Aim({.kind = tiers::IoRequest::Kind::kWrite,
                           .offset = in_file.begin,
                           .data = image + range.begin,
                           .size = range.size(),
                           .tag = slot,
                           .remote_direct = direct_ && !engine_.tree.local()}));
    ++slots_[slot].writes;
    written_end_ = in_file.end;
  }
  return {};
}

// Without the lock, so that those who write the rest of the file need not wait. False if the segment changed.
bool Transfer::LoadBesideWriters(uint64_t index, char* image, LayoutLock& lock) {
  const auto held = layout_.segments.find(index);
  if (!layout_.dirty_segments.contains(index) || held->second.live.compressed()) return false;
  const Piece live = held->second.live;
  const uint64_t version = held->second.version;
  const Range dirty = held->second.dirty.Span();
  MutexLock copy_lock(layout_.copy_mutex);
  layout_.copying = index;
  lock.unlock();
  const Result<> loaded = Pieces(engine_.hierarchy).Load(live, dirty, image);
  copy_lock.unlock();
  lock.lock();
  layout_.copying.reset();
  return loaded && layout_.Unchanged(index, version);
}

Result<RangeSet> Transfer::Load(uint64_t index, char* image) {
  LayoutLock lock(layout_.mutex);
  const bool in_hand = large_ && layout_.holds > 0 && LoadBesideWriters(index, image, lock);
  if (layout_.reshapes != reshapes_ || layout_.landing_paused) return Error{EAGAIN};
  Segment& segment = layout_.segments.at(index);
  segment.in_flight = segment.dirty.Within({0, plan_.size - (index * engine_.hierarchy.segment_bytes())});
  if (segment.in_flight.empty()) return segment.in_flight;
  const Result<> loaded =
      in_hand ? Result<>() : Pieces(engine_.hierarchy).Load(segment.live, segment.in_flight.Span(), image);
  if (loaded.code() == kDamaged) {
    Mover(engine_.hierarchy).Damaged(layout_, index);
    return Error{EAGAIN};
  }
  TRY(loaded);
  return segment.in_flight.count() > kMostSeparateWrites ? Bridge(index, image, lock) : segment.in_flight;
}

// Joins ranges that lie close together by the bytes that are between them anyway, so that many small writes
// land as a few large ones. A gap that holds a whole page may be a hole, and stays.
Result<RangeSet> Transfer::Bridge(uint64_t index, char* image, LayoutLock& lock) {
  const Segment& segment = layout_.segments.at(index);
  const RangeSet separate = segment.in_flight;
  RangeSet joined;
  for (const Range range : separate) {
    const uint64_t last_end = joined.Span().end;
    const bool close = !joined.empty() && RoundUp(last_end, kPageBytes) + kPageBytes > range.begin;
    joined.Add({close ? last_end : range.begin, range.end});
  }
  RangeSet gaps = joined;
  gaps.Remove(segment.live.valid);
  for (const Range gap : gaps) std::memset(image + gap.begin, 0, gap.size());
  if (gaps.empty()) return joined;

  Fetcher fetcher(engine_, layout_);
  const RangeSet uncached = fetcher.Uncached(index, gaps.Span());
  if (uncached.empty()) return joined;
  const ScratchPool::Lease old = engine_.hierarchy.scratch().Take();
  const Range span = uncached.Span();
  tiers::IoRequest request{.offset = (index * engine_.hierarchy.segment_bytes()) + span.begin,
                           .data = old->data() + span.begin,
                           .size = span.size()};
  const Result<> read = fetcher.Read(lock, {&request, 1});
  if (layout_.reshapes != reshapes_) return Error{EAGAIN};
  if (!read) return separate;
  for (const Range range : uncached)
    std::memcpy(image + range.begin, old->data() + range.begin, range.size());
  return joined;
}

Result<size_t> Transfer::FreeSlot(tiers::IoQueue& queue) {
  for (;;) {
    const auto idle = std::ranges::find(slots_, 0U, &Slot::writes);
    if (idle != slots_.end()) return static_cast<size_t>(idle - slots_.begin());
    bool granted = slots_.empty();
    if (!granted && slots_.size() < kMostSegmentsInFlight) {
      granted = engine_.spare_buffers-- > 0;
      if (!granted) ++engine_.spare_buffers;
    }
    if (granted) {
      slots_.push_back({engine_.hierarchy.scratch().Take()});
    } else {
      TRY(Reap(queue, queue.outstanding() - 1));
    }
  }
}

Result<> Transfer::Reap(tiers::IoQueue& queue, size_t leave) {
  while (queue.outstanding() > leave) {
    const tiers::IoCompletion done = queue.Wait();
    --slots_[done.tag].writes;
    engine_.tree.written_bytes += done.transferred;
    engine_.backlog.Heartbeat(layout_.id, false);
    if (done.error == EINVAL && direct_) {
      engine_.direct_writes = false;
      return Error{EAGAIN};
    }
    if (done.error != 0) return Error{done.error, "write"};
  }
  return {};
}

Result<> Transfer::SetDirect(const tiers::BackingFile& file, tiers::IoQueue& queue, bool direct) {
  if (direct == direct_) return {};
  TRY(Reap(queue, 0));
  if (file.SetDirect(direct)) {
    direct_ = direct;
  } else {
    may_be_direct_ = false;
  }
  return {};
}

Result<> Transfer::Commit() {
  if (layout_.reshapes != reshapes_) return Error{EAGAIN};
  for (const uint64_t index : window_) {
    SegmentEdit segment(engine_.hierarchy, layout_, index);
    segment->dirty.Remove(std::exchange(segment->in_flight, {}));
  }
  if (far_) far_->Commit();
  layout_.base_size = std::max(layout_.base_size, reached_);
  layout_.cut = false;
  layout_.holes.Clear();
  layout_.unsaved = true;
  layout_.EndStandIn();
  ++layout_.base_version;
  if (!window_.empty() || far_) engine_.allocator.NoteCleaned();
  if (reached_ == plan_.size) CommitPassing();
  engine_.backlog.NoteProgress(layout_.id);
  return {};
}

void Transfer::CommitPassing() {
  for (const auto& write : passing_) {
    layout_.base_size = std::max(layout_.base_size, write->offset + write->data.size());
    layout_.size = std::max(layout_.size, layout_.base_size);

    write->landed = true;
    std::erase(layout_.passing, write);
  }
  if (!passing_.empty()) engine_.buffer.DropClean(layout_);
  // One that is yet to come may grow the file and then fail.
  layout_.cut = !layout_.passing.empty();
}

}  // namespace tierfs::placement
