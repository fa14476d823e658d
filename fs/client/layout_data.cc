#include "fs/client/layout_data.h"

#include "base/log.h"

namespace tierfs::fs {
namespace {

// Whoever found the damage, the status must list it by the time that a program has met it.
void ReportIfLost(const LayoutData::Parts& parts, Layout& layout) {
  const LayoutLock lock(layout.mutex);
  Txn txn(parts.names);
  const Inode* inode = txn.Find(layout.id);
  if (inode != nullptr && !inode->removed() && !layout.lost.empty()) parts.backlog.NoteLost(*inode);
}

}  // namespace

Result<> LayoutData::Read(OpenFile& file, metad::Range range, const FileSystem::ReadSink& sink) {
  parts_.activity.Note(range.size());
  const metad::LayoutPtr layout = file.layout;
  parts_.prefetching.NoteRead(file, range);
  const Result<bool> read = parts_.reader.Read(*layout, range, sink);
  if (read.code() == EIO) ReportIfLost(parts_, *layout);
  parts_.prefetching.NoteOutcome(layout->id, TRY(read));
  return {};
}

Result<FileData::Taken> LayoutData::Offer(OpenFile& file, uint64_t offset, Bytes data, bool /*from_cache*/) {
  if (file.subject.backed) parts_.prefetching.NoteWrite(file.inode, {offset, offset + data.size()});
  if (file.file_policy.mode != placement::Mode::kBypass || data.empty()) return Taken::kNot;
  parts_.activity.Note(data.size());
  return TRY(parts_.write_through.WriteAround(*file.layout, offset, data)) ? Taken::kLanded : Taken::kNot;
}

Result<> LayoutData::Put(OpenFile& file, uint64_t offset, Bytes data, Instant began) {
  const LayoutLock lock(file.layout->mutex);
  const uint64_t old_size = file.layout->size;
  const uint64_t new_bytes = TRY(parts_.buffer.Write(*file.layout, offset, data)).new_bytes;
  return parts_.changes.NoteWritten(
      file.layout, {.offset = offset, .old_size = old_size, .new_bytes = new_bytes, .began = began});
}

void LayoutData::Lose(OpenFile& file, metad::Range range) {
  Layout& layout = *file.layout;
  {
    const LayoutLock lock(layout.mutex);
    parts_.buffer.NoteUnwritten(layout, range);
    Txn txn(parts_.names);
    if (Inode* inode = txn.Find(layout.id)) parts_.changes.NoteContents(txn, *inode, layout, false);
    parts_.hierarchy.Save(layout, txn);
  }
  ReportIfLost(parts_, layout);
  LogIfFailed(parts_.store.Commit());
}

}  // namespace tierfs::fs
