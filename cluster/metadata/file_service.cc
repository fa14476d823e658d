#include "cluster/metadata/file_service.h"

#include <fcntl.h>

#include "base/log.h"

namespace tierfs::cluster {

FileService::FileService(RpcEndpoint& rpc, const Parts& parts)
    : rpc_(rpc), parts_(parts), pages_(rpc), service_(rpc) {
  service_.On(kCreate, this, &FileService::Create);
  service_.On(kOpen, this, &FileService::Open);
  service_.On(kRelease, this, &FileService::Release);
  service_.On(kSync, this, &FileService::Sync);
  service_.On(kGetAttr, this, &FileService::GetAttr);
  service_.On(kSetAttr, this, &FileService::SetAttr);
  service_.On(kAllocate, this, &FileService::Allocate);
  service_.On(kPublish, this, &FileService::Publish);
  service_.On(kDescribe, this, &FileService::Describe);
  service_.On(kBaseOf, [this](FileId id) -> Result<Base> {
    const metad::LayoutPtr layout = TRY(parts_.opens.CurrentLayout(id));
    const metad::LayoutLock lock(layout->mutex);
    return BaseOf(*layout, /*in_full=*/true);
  });
  service_.On(kSeek, [this](uint64_t number, uint64_t offset, int whence) -> Result<uint64_t> {
    return parts_.files.Seek(*TRY(HandleOf(number)).file, offset, whence);
  });
  service_.On(kStillLanding, [this](FileId id) {
    parts_.backlog.Heartbeat(id, false);
    return Nothing();
  });
}

Result<FileService::Handle> FileService::HandleOf(uint64_t number) {
  const MutexLock lock(mutex_);
  const auto found = handles_.find(number);
  if (found == handles_.end()) return Error{EBADF};
  return found->second;
}

Result<OpenedFile> FileService::Create(Rank rank, const fs::Caller& caller, InodeId parent,
                                       const std::string& name, mode_t mode, int flags) {
  return Admit(rank,
               TRY(parts_.files.Create({caller.uid, caller.gid, caller.umask}, parent, name, mode, flags)),
               flags);
}

Result<OpenedFile> FileService::Open(Rank rank, InodeId inode, int flags) {
  const bool truncates = (flags & O_TRUNC) != 0;
  const fs::Opened opened = TRY(parts_.files.Open({}, inode, flags & ~O_TRUNC));
  OpenedFile answer = TRY(Admit(rank, opened, flags));
  const auto refresh = [&]() -> Result<> {
    TRY(pages_.AwaitCollection(inode, rank, truncates));
    if (truncates) answer.entry = TRY(SetAttr(rank, inode, {.size = 0}));
    // It was changed from outside.
    return opened.keep_cache ? Result<>() : RecallLayouts(inode, Recall::kChanged);
  };
  const Result<> refreshed = refresh();
  if (!refreshed) LogIfFailed(Release(answer.handle));
  TRY(refreshed);
  return answer;
}

Result<OpenedFile> FileService::Admit(Rank rank, const fs::Opened& opened, int flags) {
  const FileId id = opened.entry.inode;
  const bool writes = opened.file->writes;
  const bool reads = (flags & O_ACCMODE) != O_WRONLY;
  OpenedFile answer{.entry = opened.entry, .file_policy = opened.file->file_policy};
  answer.stored_policy = (metad::LayoutLock(opened.file->layout->mutex), opened.file->layout->file_policy);
  const MutexLock gate(gates_[id % gates_.size()]);
  if (const Result<> ended = writes ? EndSolitude(id, rank) : Result<>(); !ended) {
    parts_.files.Release(opened.file);
    return ended.error();
  }
  pages_.Join(id, rank, reads);
  {
    // Its size now, which the last writer to leave may have changed.
    metad::Txn txn(parts_.names);
    const metad::Inode& inode = *txn.Find(id);
    answer.entry = parts_.entries.Of(txn, inode);
    answer.path = txn.PathOf(inode);
  }
  const MutexLock lock(mutex_);
  File& file = open_[id];
  answer.handle = ++last_number_;
  handles_[answer.handle] = {opened.file, rank, reads};
  if (file.opens++ == 0) {
    file.era = answer.handle;
    file.known_size = answer.entry.attr.st_size;
    file.began_empty = answer.entry.attr.st_size == 0;
  }
  if (!writes) return answer;
  ++file.writers[rank].count;
  ++file.writers[rank].unclosed;
  ++file.unclosed;
  // One that has shared the file may have appends under way that it does not count.
  answer.alone = file.alone == rank || (file.writers.size() == 1 && file.writers[rank].count == 1);
  if (answer.alone) file.alone = rank;
  return answer;
}

Result<> FileService::EndSolitude(FileId id, Rank but) {
  std::optional<Rank> alone;
  {
    const MutexLock lock(mutex_);
    const auto file = open_.find(id);
    if (file != open_.end() && file->second.alone != but)
      alone = std::exchange(file->second.alone, std::nullopt);
  }
  if (!alone) return {};
  const uint64_t end = TRY(Call(rpc_, *alone, kShare, id));
  pages_.NoteSharing(id, *alone);
  // It may be waiting for room, with an append that it has placed and not written.
  if (end > static_cast<uint64_t>(TRY(parts_.files.GetAttr(id)).attr.st_size))
    TRY(Call(rpc_, OwnerOf(id, rpc_.size()), kReserve, id, end, 0));
  return {};
}

Result<> FileService::RecallLayouts(FileId id, Recall why) {
  // Whoever finds that another has taken the recall upon itself must still wait for it.
  const MutexLock gate(recalls_[id % recalls_.size()]);
  {
    const MutexLock lock(mutex_);
    const auto file = open_.find(id);
    if (file == open_.end()) return {};
    const bool lent = std::exchange(file->second.lent, false);
    if (why == Recall::kChanged ? !lent : !file->second.known_to_owner) return {};
  }
  return Call(rpc_, OwnerOf(id, rpc_.size()), kRecall, id, why);
}

Result<> FileService::Release(uint64_t number) {
  const Handle handle = TRY(HandleOf(number));
  const FileId id = handle.file->inode;
  MutexLock gate(gates_[id % gates_.size()]);
  MutexLock lock(mutex_);
  File& file = open_[id];
  handles_.erase(number);
  if (handle.file->writes) {
    Writers& writers = file.writers[handle.rank];
    writers.unclosed -= handle.closed ? 0 : 1;
    file.unclosed -= handle.closed ? 0 : 1;
    if (--writers.count == 0) file.writers.erase(handle.rank);
    if (file.writers.empty()) file.alone.reset();
  }
  const bool last = --file.opens == 0;
  lock.unlock();
  pages_.Leave(id, handle.rank, handle.reads);
  Result<> recalled = last ? RecallLayouts(id, Recall::kClosed) : Result<>();
  lock.lock();
  if (last) open_.erase(id);
  lock.unlock();
  gate.unlock();
  parts_.files.Release(handle.file);
  return recalled;
}

Result<> FileService::Sync(uint64_t number, Syncing occasion) {
  const Handle handle = TRY(HandleOf(number));
  if (occasion == Syncing::kFsync) return parts_.files.Fsync(*handle.file);
  return occasion == Syncing::kWrite ? parts_.write_through.LandWrite(*handle.file->layout)
                                     : parts_.write_through.LandInFull(*handle.file->layout);
}

void FileService::BreakHistory(FileId id, bool emptied) {
  const MutexLock lock(mutex_);
  const auto file = open_.find(id);
  if (file == open_.end()) return;
  file->second.era = ++last_number_;
  file->second.publications = 0;
  file->second.began_empty = emptied;
}

// A file that is only being read may have grown outside the mount, and whoever sees its size will read on.
Result<fs::Entry> FileService::GetAttr(InodeId inode) {
  const fs::Entry entry = TRY(parts_.files.GetAttr(inode));
  const auto size = static_cast<uint64_t>(entry.attr.st_size);
  MutexLock lock(mutex_);
  auto file = open_.find(inode);
  if (file == open_.end() || !file->second.writers.empty() || file->second.known_size == size) return entry;
  lock.unlock();
  const uint64_t change =
      pages_.NoteChange(inode, {PageService::kOutside, Cause::kOther, Range::From(0), size});
  TRY(RecallLayouts(inode, Recall::kChanged));
  TRY(pages_.Spread(inode, PageService::kOutside, Cause::kOther, change));
  lock.lock();
  if (file = open_.find(inode); file != open_.end()) file->second.known_size = size;
  return entry;
}

Result<fs::Entry> FileService::SetAttr(Rank rank, InodeId inode, fs::AttrChange change) {
  if (!change.size) return parts_.files.SetAttr(inode, change);
  MutexLock gate(gates_[inode % gates_.size()]);
  TRY(EndSolitude(inode, rank));
  const auto old_size = static_cast<uint64_t>(TRY(parts_.files.GetAttr(inode)).attr.st_size);
  // The core leaves this to the kernel, which does it only under its write-back cache.
  if (!change.mtime) change.mtime = Timestamp::Now();
  const uint64_t number = pages_.NoteChange(
      inode,
      {rank, Cause::kTruncation, {*change.size, old_size}, *change.size > old_size ? *change.size : 0});
  Result<fs::Entry> entry = parts_.files.SetAttr(inode, change);
  if (*change.size < old_size) BreakHistory(inode, *change.size == 0);
  // Growing a file takes nothing from the appends that are under way.
  TRY(RecallLayouts(inode, *change.size <= old_size ? Recall::kCut : Recall::kChanged));
  gate.unlock();
  TRY(pages_.Spread(inode, rank, Cause::kTruncation, number));
  return entry;
}

Result<uint64_t> FileService::Allocate(uint64_t number, int mode, uint64_t offset, uint64_t size) {
  const Handle handle = TRY(HandleOf(number));
  const FileId id = handle.file->inode;
  const auto old_size = static_cast<uint64_t>(TRY(parts_.files.GetAttr(id)).attr.st_size);
  TRY(parts_.files.Allocate(*handle.file, mode, offset, size));
  const bool clears = (mode & ~FALLOC_FL_KEEP_SIZE) != 0 && offset < old_size;
  const bool grows = (mode & FALLOC_FL_KEEP_SIZE) == 0 && offset + size > old_size;
  if (!clears && !grows) return old_size;
  const uint64_t change =
      pages_.NoteChange(id, {handle.rank, Cause::kOther, clears ? Range{offset, offset + size} : Range(),
                             grows ? offset + size : 0});
  if (clears) BreakHistory(id, false);
  TRY(RecallLayouts(id, Recall::kChanged));
  TRY(pages_.Spread(id, handle.rank, Cause::kOther, change));
  return static_cast<uint64_t>(TRY(parts_.files.GetAttr(id)).attr.st_size);
}

}  // namespace tierfs::cluster
