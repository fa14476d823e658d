#include "base/log.h"
#include "cluster/metadata/file_service.h"

namespace tierfs::cluster {
namespace {

using Occasion = Publication::Occasion;
using metad::LayoutLock;
using metad::Txn;

// A file that is published more often than this, as under locks, leaves no more receipts.
constexpr uint64_t kMostReceipts = 4096;

bool ReplacesDurable(const metad::Layout& layout, const Extents& extents) {
  return layout.synced_size && std::ranges::any_of(extents, [&](const Extent& extent) {
           return std::ranges::count(layout.far.extents.Within(extent.range), Extent::State::kDurable,
                                     &Extent::state) != 0;
         });
}

Range SpanOf(const Publication& publication) {
  const Extents& extents = publication.extents;
  metad::RangeSet ranges(extents.empty() ? Range()
                                         : Range{extents.front().range.begin, extents.back().range.end});
  for (const Range range : publication.lost) ranges.Add(range);
  return ranges.Span();
}

// A file shows when it was written, and not when that was published.
void NoteWriteTime(metad::Attributes& attrs, Timestamp written) {
  const Timestamp now = Timestamp::Now();
  written = std::min(written, now);
  // Another node may have written later and published sooner. The change must show all the same.
  if (attrs.mtime < written || attrs.mtime > now) attrs.mtime = written;
  attrs.ctime = attrs.ctime < written ? written : now;
}

std::vector<Range> ListOf(const metad::RangeSet& ranges) { return {ranges.begin(), ranges.end()}; }

}  // namespace

Result<Published> FileService::Publish(const Publication& publication) {
  const Handle handle = TRY(HandleOf(publication.handle));
  fs::OpenFile& file = *handle.file;
  const bool changes = !publication.extents.empty() || !publication.lost.empty();
  uint64_t change = 0;
  const Result<> recorded = changes ? Record(handle, publication, change) : Result<>();
  if (changes) TRY(RecallLayouts(file.inode, Recall::kChanged));
  if (change != 0 && pages_.EndIfUnseen(file.inode, handle.rank, change)) change = 0;
  const bool whole = NotePublished(publication);
  TRY(recorded);
  if (publication.clears_set_id) TRY(parts_.files.ClearSetId(file.inode));
  if (const std::string name = "security.capability";
      changes && !handle.has_written && parts_.files.GetXattr(file.inode, name))
    TRY(parts_.files.RemoveXattr(file.inode, name));

  const bool closes = publication.occasion == Occasion::kClose && whole;
  if (closes) {
    TRY(parts_.files.Flush(file));
  } else {
    Txn txn(parts_.names);
    metad::Inode& inode = *txn.Find(file.inode);
    // Later removals wait for what was closed here, but after a crash the file is still unfinished.
    if (publication.occasion == Occasion::kClose && inode.attrs.size > 0)
      parts_.lifecycle.Deliver(txn, inode);
    if (publication.occasion == Occasion::kStayedOpen && inode.writing.seems_closed())
      txn.Edit(inode).Note(metad::FileEvent::kStayedOpen);
  }
  if (!closes) TRY(parts_.names.store().Commit());
  const bool vouched = closes || publication.occasion == Occasion::kSync;
  return Published{ReceiptFor(handle, publication, vouched), change};
}

Result<> FileService::Record(const Handle& handle, const Publication& publication, uint64_t& change) {
  metad::Layout& layout = *handle.file->layout;
  Extents extents = publication.extents;
  parts_.activity.Note();
  LayoutLock lock(layout.mutex);
  // What an fsync vouched for may go only for something as durable, or once it has landed.
  Result<> kept;
  if (ReplacesDurable(layout, extents)) {
    if (parts_.tiers.Harden(extents)) {
      for (Extent& extent : extents) extent.state = Extent::State::kDurable;
    } else {
      lock.unlock();
      kept = parts_.syncs.Land({layout.id});
      lock.lock();
    }
  }
  const Range span = SpanOf(publication);
  if (publication.padded && pages_.MayBeStale(layout.id, handle.rank, span)) {
    parts_.tiers.Release(extents, {});
    return Error{EAGAIN};
  }
  change = pages_.NoteChange(layout.id,
                             {handle.rank, Cause::kPublication, span, span.end > layout.size ? span.end : 0});
  uint64_t bytes = 0;
  for (const Extent& extent : extents) {
    placement::Buffer::Attach(layout, extent);
    bytes += extent.range.size();
  }
  for (const Range range : publication.lost) parts_.buffer.NoteUnwritten(layout, range);
  Txn txn(parts_.names);
  metad::Inode* inode = TRY(txn.Get(layout.id));
  inode->writing.only_appends = inode->writing.only_appends && publication.only_appends;
  inode->writing.busy += publication.busy;
  parts_.changes.NoteContents(txn, *inode, layout, false);
  inode->attrs.allocated_bytes = std::min(inode->attrs.allocated_bytes + bytes, layout.size);
  if (!extents.empty()) NoteWriteTime(inode->attrs, publication.mtime);
  if (!publication.lost.empty() && !inode->removed()) parts_.backlog.NoteLost(*inode);
  parts_.hierarchy.Save(layout, txn);
  return kept;
}

bool FileService::NotePublished(const Publication& publication) {
  const MutexLock lock(mutex_);
  Handle& handle = handles_.at(publication.handle);
  File& file = open_.at(handle.file->inode);
  Writers& own = file.writers[handle.rank];
  const bool closed = publication.occasion == Occasion::kClose;
  if (std::exchange(handle.closed, closed) != closed) {
    own.unclosed += closed ? -1 : 1;
    file.unclosed += closed ? -1 : 1;
  }
  handle.has_written = handle.has_written || !publication.extents.empty();
  return file.unclosed == own.unclosed;
}

std::string FileService::ReceiptFor(const Handle& handle, const Publication& publication, bool whole) {
  metad::Receipt receipt{.file = handle.file->inode, .whole = whole && publication.lost.empty()};
  {
    Txn txn(parts_.names);
    const metad::Inode& inode = *txn.Find(receipt.file);
    if (inode.scratch || inode.names.empty() || inode.attrs.size == 0) return {};
    receipt.path = txn.PathOf(inode);
    receipt.mode = inode.attrs.mode;
    receipt.size = inode.attrs.size;
    receipt.mtime = inode.attrs.mtime;
  }
  const MutexLock lock(mutex_);
  File& file = open_.at(receipt.file);
  file.began_empty = file.began_empty && publication.lost.empty();
  if (++file.publications > kMostReceipts) return {};
  receipt.era = file.era;
  receipt.number = file.began_empty && file.publications < kMostReceipts ? file.publications : 0;
  return metad::Encode(receipt);
}

Result<Base> FileService::BaseOf(const metad::Layout& layout, bool in_full) {
  Base base{.file = layout.id, .size = layout.base_size, .file_policy = layout.file_policy};
  if (!in_full) return base;
  Txn txn(parts_.names);
  const metad::Inode& inode = *TRY(txn.Get(layout.id));
  base.generation = 1 + inode.epoch + parts_.tiers.LandingsOf(layout.id);
  base.ino = inode.validator.ino;
  base.predicts = parts_.policies.For(txn, inode).prefetch && !base.file_policy.bypass;
  base.backing_path = txn.BackingPathOf(inode);
  return base;
}

Result<Map> FileService::Describe(FileId id, Range range) {
  const metad::LayoutPtr layout = TRY(parts_.lifecycle.LayoutOf(id));
  const LayoutLock lock(layout->mutex);
  Base base = TRY(BaseOf(*layout, layout->base_size > range.begin && !range.empty()));
  Map map{.size = layout->size,
          .extents = layout->far.extents.Within(range),
          .lost = ListOf(layout->lost.Within(range)),
          .holes = ListOf(layout->holes.Within(range)),
          .base = std::move(base)};
  const MutexLock own_lock(mutex_);
  const auto file = open_.find(id);
  if (file == open_.end()) return Error{EBADF};
  file->second.lent = file->second.known_to_owner = true;
  return map;
}

}  // namespace tierfs::cluster
