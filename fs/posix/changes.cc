#include "fs/posix/changes.h"

#include <fcntl.h>

#include "base/log.h"
#include "fs/posix/entries.h"
#include "metad/namespace/write_tally.h"

namespace tierfs::fs {
namespace {

// Until it lands this is an estimate. It is zero only for a file with no data, which tar counts on.
void ShrinkAllocation(Inode& inode, const Layout& layout, uint64_t freed_bytes) {
  uint64_t& allocated = inode.attrs.allocated_bytes;
  allocated = std::min(allocated - std::min(allocated, freed_bytes), layout.size);
  if (!layout.dirty_segments.empty() || layout.base_size > layout.holes.bytes())
    allocated = std::max<uint64_t>(allocated, 1);
}

}  // namespace

void Changes::NoteContents(Txn& txn, Inode& inode, const Layout& layout, bool set_times) {
  inode.attrs.size = layout.size;
  if (set_times) inode.attrs.mtime = inode.attrs.ctime = Timestamp::Now();
  if (!inode.scratch || inode.awaited) inode.Note(FileEvent::kWritten);
  if (inode.writers == 0) parts_.events.Publish(txn, inode, {Happened::kChanged});
  // A change from outside took its name while it was open, and now there are two versions to keep.
  if (inode.names.empty() && inode.former && !inode.in_backing()) parts_.reconciler.Revive(txn, inode);
  parts_.lifecycle.Change(txn, inode, metad::kData | metad::kTimes);
}

Result<> Changes::NoteWritten(const metad::LayoutPtr& layout, const Write& write) {
  // A local disk is about as fast as the job writes. If it starts on a large file now, the job need never
  // wait.
  constexpr size_t kLeastSegmentsToLandEarly = 32;
  if (layout->dirty_segments.size() >= kLeastSegmentsToLandEarly && parts_.tree.local() &&
      !layout->file_policy.scratch && parts_.allocator.pressure() == placement::Pressure::kFilling)
    parts_.backlog.CutPeriodShort(layout->id);

  const bool appends = write.offset == write.old_size;
  if (!layout->tally) layout->tally = std::make_shared<metad::WriteTally>();
  if (!write.at && layout->retired.empty() &&
      layout->tally->Add({layout->size, write.new_bytes, appends, write.began}))
    return {};

  Txn txn(parts_.names);
  Inode* inode = TRY(txn.Get(layout->id));
  const uint64_t most = inode->attrs.allocated_bytes + write.new_bytes;
  inode->attrs.allocated_bytes = std::min(most, std::max(layout->size, write.old_size));
  inode->writing.Note(appends, write.began, Clock::Now());
  NoteContents(txn, *inode, *layout, !write.at);
  // Later writes to other ranges may have come first.
  if (write.at) {
    const bool is_last_write = inode->attrs.mtime == inode->attrs.ctime;
    inode->attrs.mtime = is_last_write ? std::max(inode->attrs.mtime, *write.at) : *write.at;
    inode->attrs.ctime = std::max(inode->attrs.ctime, *write.at);
  }
  if (!layout->retired.empty()) parts_.hierarchy.Save(*layout, txn);
  parts_.write_saver.Note(layout);
  if (!write.at) metad::WriteTally::Begin(*inode, layout->tally);
  return {};
}

void Changes::NoteUnused(Txn& txn, Inode& inode) {
  parts_.events.Publish(txn, inode, {Happened::kUnused});
  if (inode.names.empty() && inode.pending()) parts_.backlog.Changed(inode);
}

Result<> Changes::Truncate(Layout& layout, uint64_t size) {
  TRY(CheckExtent(size, 0));
  {
    Txn txn(parts_.names);
    const Inode* inode = TRY(CurrentInode(txn, layout.id));
    if (!inode->is_file()) return Error{inode->is_dir() ? EISDIR : EINVAL};
  }
  const uint64_t old_size = layout.size;
  const bool empties = size == 0 && old_size > 0;
  // This may read a disk tier, so it is done before the Txn.
  if (!empties && size != old_size) parts_.buffer.Resize(layout, size);

  {
    Txn txn(parts_.names);
    Inode* inode = TRY(txn.Get(layout.id));
    using OldContents = placement::Versions::OldContents;
    const OldContents held_until_saved = empties ? parts_.versions.Empty(txn, *inode, layout) : OldContents();
    if (size == old_size) {
      inode->attrs.mtime = inode->attrs.ctime = Timestamp::Now();
      parts_.lifecycle.Change(txn, *inode, metad::kTimes);
      return {};
    }
    if (!empties) inode->writing.only_appends = false;
    ShrinkAllocation(*inode, layout, 0);
    NoteContents(txn, *inode, layout, true);
    if (inode->writers == 0) {
      inode->Note(FileEvent::kLastWriterGone);
      parts_.lifecycle.Deliver(txn, *inode);
      parts_.versions.Supersede(txn, *inode);
    }
    parts_.hierarchy.Save(layout, txn);
  }
  // Bytes that were cut off may be written again, and the old record must not be there to see it.
  return size < old_size ? parts_.store.CommitChange() : Result<>();
}

Result<> Changes::Allocate(OpenFile& file, int mode, uint64_t offset, uint64_t size) {
  const bool keeps_size = (mode & FALLOC_FL_KEEP_SIZE) != 0;
  const int action = mode & ~FALLOC_FL_KEEP_SIZE;
  if (action != 0 && action != FALLOC_FL_ZERO_RANGE && (action != FALLOC_FL_PUNCH_HOLE || !keeps_size))
    return Error{EOPNOTSUPP};
  if (!file.writes) return Error{EBADF};
  if (size == 0) return Error{EINVAL};
  TRY(CheckExtent(offset, size));

  TRY(parts_.store.CheckRoom());
  Layout& layout = *file.layout;
  const LayoutLock lock(layout.mutex);
  const metad::Range range{offset, offset + size};
  const bool grows = !keeps_size && range.end > layout.size;
  const uint64_t punched = action != 0 ? range.Within({0, layout.size}).size() : 0;
  if (punched == 0 && !grows) return {};
  if (punched > 0) parts_.buffer.Punch(layout, metad::RangeSet(range));
  if (grows) parts_.buffer.Resize(layout, range.end);
  {
    Txn txn(parts_.names);
    Inode* inode = TRY(txn.Get(file.inode));
    inode->writing.only_appends = false;
    ShrinkAllocation(*inode, layout, punched);
    NoteContents(txn, *inode, layout, true);
    parts_.hierarchy.Save(layout, txn);
  }
  return parts_.store.CommitChange();
}

}  // namespace tierfs::fs
