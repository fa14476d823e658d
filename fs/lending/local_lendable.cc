#include "fs/lending/local_lendable.h"

#include "base/log.h"

namespace tierfs::fs {

Result<> LocalLendable::NoteLentForWriting() {
  Txn txn(names_);
  Inode* inode = TRY(txn.Get(layout_->id));
  inode->lent = inode->grown = true;
  return {};
}

void LocalLendable::NoteWritten(const OpenFile& as_opened, const Written& written) {
  LogIfFailed(changes_.NoteWritten(layout_, {.offset = written.range.begin,
                                             .old_size = written.old_size,
                                             .new_bytes = written.new_bytes,
                                             .began = Clock::Now() - written.took,
                                             .at = written.at}));
  if (as_opened.subject.backed) prefetching_.NoteWrite(layout_->id, written.range);
  writer_.NoteGrowth(as_opened.file_policy.policy, written.range.size());
}

Result<uint64_t> LocalLendable::PrepareToShow(uint64_t /*offset*/) {
  if (!layout_->lost.empty()) return Error{EAGAIN};
  return layout_->size;
}

void LocalLendable::NoteRead(const OpenFile& as_opened, metad::Range range, uint64_t file_bytes) {
  OpenFile reader = as_opened;
  // There is nothing to fetch for it. With the size known, this takes no lock.
  reader.subject.predicts = false;
  reader.subject.bytes = file_bytes;
  prefetching_.NoteRead(reader, range);
}

}  // namespace tierfs::fs
