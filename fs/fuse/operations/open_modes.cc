#include "fs/fuse/operations/open_modes.h"

#include <fcntl.h>

#include "base/env/blocking.h"

namespace tierfs::fs::fuse {

IoMode ModeFor(int flags, bool has_data, bool direct_mmap) {
  const int access = flags & O_ACCMODE;
  return access == O_WRONLY || (access == O_RDWR && !has_data && direct_mmap) ? IoMode::kDirect
                                                                              : IoMode::kCached;
}

void OpenModes::Opens::Count(IoMode mode, int flags, int change) {
  const bool writable = (flags & O_ACCMODE) != O_RDONLY;
  if (writable && (flags & O_APPEND) != 0) appenders += change;
  all += change;
  if (mode == IoMode::kCached) cached += change;
  if (writable) writers += change;
  if (writable && mode == IoMode::kDirect) direct_writers += change;
}

IoMode OpenModes::Join(InodeId inode, IoMode wanted, int flags, Duration patience) {
  MutexLock lock(mutex_);
  const auto may_cache = [&]() REQUIRES(mutex_) { return inodes_[inode].direct_writers == 0; };
  if (wanted == IoMode::kCached && patience > Duration() && !may_cache()) {
    AboutToBlock();
    left_.WaitFor(lock, patience, may_cache);
  }
  Opens& opens = inodes_[inode];
  IoMode mode = opens.cached > 0 ? IoMode::kCached : wanted;
  if (opens.direct_writers > 0) mode = IoMode::kDirect;
  opens.Count(mode, flags, 1);
  return mode;
}

void OpenModes::Leave(InodeId inode, IoMode mode, int flags) {
  const MutexLock lock(mutex_);
  Opens& opens = inodes_[inode];
  opens.Count(mode, flags, -1);
  if (opens.all == 0) inodes_.erase(inode);
  left_.NotifyAll();
}

void OpenModes::NotePages(InodeId inode) {
  const MutexLock lock(mutex_);
  if (const auto found = inodes_.find(inode); found != inodes_.end()) found->second.has_pages = true;
}

bool OpenModes::AllowsLease(InodeId inode, bool writes) {
  const MutexLock lock(mutex_);
  const auto found = inodes_.find(inode);
  if (found == inodes_.end()) return false;
  const Opens& opens = found->second;
  return !opens.has_pages && opens.writers == opens.direct_writers && (!writes || opens.appenders == 0);
}

void OpenModes::UnsettleSize(InodeId inode, pid_t thread) {
  const MutexLock lock(mutex_);
  if (const auto found = inodes_.find(inode); found != inodes_.end()) found->second.unsettled_by = thread;
}

void OpenModes::SettleSize(InodeId inode) {
  const MutexLock lock(mutex_);
  if (const auto found = inodes_.find(inode); found != inodes_.end()) found->second.unsettled_by.reset();
}

bool OpenModes::SizeIsSettled(InodeId inode, pid_t asking_thread) {
  const MutexLock lock(mutex_);
  const auto found = inodes_.find(inode);
  return found != inodes_.end() && found->second.unsettled_by.value_or(asking_thread) == asking_thread;
}

bool OpenModes::HasWriters(InodeId inode) {
  const MutexLock lock(mutex_);
  const auto found = inodes_.find(inode);
  return found != inodes_.end() && found->second.writers > 0;
}

std::shared_ptr<FileEnd> OpenModes::EndOf(InodeId inode) {
  const MutexLock lock(mutex_);
  const auto found = inodes_.find(inode);
  if (found == inodes_.end()) return std::make_shared<FileEnd>();
  if (!found->second.end) found->second.end = std::make_shared<FileEnd>();
  return found->second.end;
}

}  // namespace tierfs::fs::fuse
