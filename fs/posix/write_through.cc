#include "fs/posix/write_through.h"

#include <algorithm>

#include "placement/writeback/write_stream.h"

namespace tierfs::fs {

namespace {

// Declares the file whole. Returns what has to land for it to be under its real name.
Result<std::vector<InodeId>> Declare(const WriteThrough::Parts& parts, Layout& layout) {
  const LayoutLock lock(layout.mutex);
  Txn txn(parts.names);
  Inode* inode = TRY(txn.Get(layout.id));
  std::vector<InodeId> files;
  if (!inode->removed() && inode->pending()) {
    txn.Edit(*inode).Note(FileEvent::kDeclaredWhole);
    parts.lifecycle.Deliver(txn, *inode);
    files.push_back(inode->id);
  }
  for (const Inode* dir = inode->removed() ? nullptr : txn.Find(inode->lane());
       dir != nullptr && dir->id != kRootInode; dir = txn.Find(dir->lane())) {
    if (dir->names != dir->backing_links) files.push_back(dir->id);
  }
  parts.hierarchy.Save(layout, txn);
  return files;
}

// One that is open and has been emptied holds back the names behind it, until a write that may never come.
void DeclareEmptiedFiles(const WriteThrough::Parts& parts) {
  for (const std::shared_ptr<OpenFile>& file : parts.open_files.All()) {
    if (!file->writes || !file->file_policy.writes_through()) continue;
    const metad::LayoutPtr& layout = file->layout;
    if (Txn txn(parts.names); const Inode* inode = txn.Find(layout->id)) {
      if (inode->progress() == Progress::kSynced) continue;
    }
    if (const auto files = Declare(parts, *layout)) parts.drains.Demand(*files);
  }
}

}  // namespace

Result<> WriteThrough::LandWrite(Layout& layout) {
  const auto only_data_is_left = [&] {
    Txn txn(parts_.names);
    const Inode* inode = txn.Find(layout.id);
    return inode != nullptr && inode->published() && !inode->rewritten() &&
           inode->names == inode->backing_links;
  };
  if (TRY(Declare(parts_, layout)) == std::vector{layout.id} && only_data_is_left() &&
      placement::WriteStream::Await(parts_.drains, layout))
    return {};
  return LandInFull(layout);
}

Result<> WriteThrough::LandInFull(Layout& layout) {
  placement::WriteStream::End(layout);
  // Another program may empty the file meanwhile, which takes the declaration back.
  for (Instant give_up_at = Instant::max(); Clock::Now() < give_up_at;) {
    Result<> landed = parts_.syncs.Land(TRY(Declare(parts_, layout)), Syncs::Landed::kUnderItsName);
    if (landed.code() != EAGAIN) return landed;
    DeclareEmptiedFiles(parts_);
    give_up_at = std::min(give_up_at, Clock::Now() + parts_.settings.refusal_timeout);
  }
  return Error{EIO, "its name waits for other files"};
}

Result<bool> WriteThrough::WriteAround(Layout& layout, uint64_t offset, Bytes bytes) {
  const auto write =
      std::make_shared<metad::PassingWrite>(metad::PassingWrite{offset, {bytes.begin(), bytes.end()}});
  LayoutLock lock(layout.mutex);
  while (!write->landed) {
    if (!layout.lost.empty()) return placement::LostError();
    {
      Txn txn(parts_.names);
      Inode* inode = TRY(txn.Get(layout.id));
      if (inode->removed()) return false;
      layout.passing.push_back(write);
      // If it fails halfway, it leaves bytes beyond the base.
      layout.cut = layout.cut || offset + bytes.size() > layout.base_size;
      layout.unsaved = true;
      parts_.changes.NoteContents(txn, *inode, layout, true);
    }
    lock.unlock();
    const Result<> landed = LandWrite(layout);
    lock.lock();
    std::erase(layout.passing, write);
    TRY(landed);
  }
  return true;
}

}  // namespace tierfs::fs
