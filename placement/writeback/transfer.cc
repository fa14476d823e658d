#include "placement/writeback/transfer.h"

#include <cstring>

#include "base/env/thread.h"
#include "placement/cache/segment_edit.h"
#include "placement/policies/pacing.h"
#include "placement/writeback/segment_writer.h"

namespace tierfs::placement {
namespace {

// Of one segment.
constexpr size_t kMostSeparateWrites = 64;

}  // namespace

Transfer::Transfer(const Parts& parts, Layout& layout)
    : parts_(parts),
      layout_(layout),
      plan_(layout),
      reshapes_(layout.reshapes),
      passing_(layout.passing),
      segments_(layout.dirty_segments.size()) {
  if (parts.hierarchy.far != nullptr) far_.emplace(parts.hierarchy, layout);
}

Transfer::~Transfer() {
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
    if ((SegmentWriter::MayBeDirect(parts_.tree, segments_) || far_) && backing_size < reached_)
      TRY(resize(published ? reached_ : plan_.size));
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
    parts_.hierarchy.Save(layout_);
  }
}

uint64_t Transfer::ChooseWindow() {
  const uint64_t segment_bytes = parts_.hierarchy.segment_bytes();
  const LayoutLock lock(layout_.mutex);
  window_.clear();
  for (auto index = layout_.dirty_segments.lower_bound(reached_ / segment_bytes);
       index != layout_.dirty_segments.end() && *index * segment_bytes < plan_.size; ++index) {
    if (window_.size() == kWindowSegments) return (window_.back() + 1) * segment_bytes;
    window_.push_back(*index);
  }
  return plan_.size;
}

// Once its retained version has ended, such a file may still have to be written to make room, if it is open.
bool Transfer::IsSparedVersion() const {
  if (!parts_.backlog.Spared(layout_.id)) return false;
  metad::Txn txn(parts_.names);
  const metad::Inode* inode = txn.Find(layout_.id);
  // One that now stays beside a log is wanted again.
  return inode != nullptr && inode->retained() && !inode->previous();
}

Result<> Transfer::WriteWindow(const tiers::BackingFile& file) {
  SegmentWriter writer(parts_.hierarchy, parts_.tree, file, segments_,
                       [this] { parts_.backlog.Heartbeat(layout_.id, false); });
  for (const uint64_t index : window_) {
    if (parts_.backlog.stopping() || IsSparedVersion()) return Error{EAGAIN};
    if (segments_ > 1 && parts_.backlog.ShouldYield()) SleepFor(Activity::kWindow);
    const RangeSet ranges = TRY(Load(index, TRY(writer.NextImage())));
    TRY(writer.Write(index, ranges));
    if (!ranges.empty()) written_end_ = (index * parts_.hierarchy.segment_bytes()) + ranges.Span().end;
  }
  return writer.Finish();
}

Result<> Transfer::WritePassing(const tiers::BackingFile& file) {
  for (const auto& write : passing_) {
    const tiers::IoRequest request = file.Aim({.kind = tiers::IoRequest::Kind::kWrite,
                                               .offset = write->offset,
                                               .data = write->data.data(),
                                               .size = write->data.size()});
    TRY(tiers::TransferAll(tiers::IoEngine::kPosix, {&request, 1}));
    parts_.tree.written_bytes += request.size;
    parts_.backlog.Heartbeat(layout_.id, false);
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
  const Result<> loaded = Pieces(parts_.hierarchy).Load(live, dirty, image);
  copy_lock.unlock();
  lock.lock();
  layout_.copying.reset();
  return loaded && layout_.Unchanged(index, version);
}

Result<RangeSet> Transfer::Load(uint64_t index, char* image) {
  LayoutLock lock(layout_.mutex);
  const bool in_hand = segments_ > 1 && layout_.holds > 0 && LoadBesideWriters(index, image, lock);
  if (layout_.reshapes != reshapes_ || layout_.landing_paused) return Error{EAGAIN};
  Segment& segment = layout_.segments.at(index);
  segment.in_flight = segment.dirty.Within({0, plan_.size - (index * parts_.hierarchy.segment_bytes())});
  if (segment.in_flight.empty()) return segment.in_flight;
  const Result<> loaded =
      in_hand ? Result<>() : Pieces(parts_.hierarchy).Load(segment.live, segment.in_flight.Span(), image);
  if (loaded.code() == kDamaged) {
    Mover(parts_.hierarchy).Damaged(layout_, index);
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

  const RangeSet uncached = Uncached(layout_, parts_.hierarchy.segment_bytes(), index, gaps.Span());
  if (uncached.empty()) return joined;
  const ScratchPool::Lease old = parts_.hierarchy.scratch().Take();
  const Range span = uncached.Span();
  tiers::IoRequest request{.offset = (index * parts_.hierarchy.segment_bytes()) + span.begin,
                           .data = old->data() + span.begin,
                           .size = span.size()};
  const Result<> read = parts_.bases.Read(layout_, lock, {&request, 1});
  if (layout_.reshapes != reshapes_) return Error{EAGAIN};
  if (!read) return separate;
  for (const Range range : uncached)
    std::memcpy(image + range.begin, old->data() + range.begin, range.size());
  return joined;
}

Result<> Transfer::Commit() {
  if (layout_.reshapes != reshapes_) return Error{EAGAIN};
  for (const uint64_t index : window_) {
    SegmentEdit segment(parts_.hierarchy, layout_, index);
    segment->dirty.Remove(std::exchange(segment->in_flight, {}));
  }
  if (far_) far_->Commit();
  layout_.base_size = std::max(layout_.base_size, reached_);
  layout_.cut = false;
  layout_.holes.Clear();
  layout_.unsaved = true;
  layout_.EndStandIn();
  ++layout_.base_version;
  if (!window_.empty() || far_) parts_.allocator.NoteCleaned();
  if (reached_ == plan_.size) CommitPassing();
  parts_.backlog.NoteProgress(layout_.id);
  return {};
}

void Transfer::CommitPassing() {
  for (const auto& write : passing_) {
    layout_.base_size = std::max(layout_.base_size, write->offset + write->data.size());
    layout_.size = std::max(layout_.size, layout_.base_size);

    write->landed = true;
    std::erase(layout_.passing, write);
  }
  if (!passing_.empty()) parts_.buffer.DropClean(layout_);
  // One that is yet to come may grow the file and then fail.
  layout_.cut = !layout_.passing.empty();
}

}  // namespace tierfs::placement
