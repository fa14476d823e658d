#include "fs/fuse/operations/dir_snapshot.h"

namespace tierfs::fs::fuse {

DirSnapshot::DirSnapshot(const std::vector<DirEntry>& entries) {
  size_t name_bytes = 0;
  for (const DirEntry& entry : entries) name_bytes += entry.name.size() + 1;
  names_.reserve(name_bytes);
  rows_.reserve(entries.size());
  for (const DirEntry& entry : entries) {
    rows_.push_back({.ino = entry.ino, .name_offset = names_.size(), .type = entry.type & S_IFMT});
    names_.append(entry.name).push_back('\0');
  }
}

DirSnapshot::Item DirSnapshot::operator[](size_t index) const {
  const Row& row = rows_[index];
  return {.name = names_.data() + row.name_offset, .ino = row.ino, .type = static_cast<mode_t>(row.type)};
}

KeptSnapshots::Numbered KeptSnapshots::Keep(InodeId directory, DirSnapshotPtr snapshot) {
  constexpr size_t kMostEntries = 1 << 18;
  const MutexLock lock(mutex_);
  if (const Numbered* old = kept_.Find(directory)) entries_ -= old->snapshot->size();
  entries_ += snapshot->size();
  last_serial_ = (last_serial_ % INT32_MAX) + 1;
  Numbered numbered = kept_.Insert(directory, {std::move(snapshot), last_serial_});
  while (entries_ > kMostEntries) entries_ -= kept_.TakeOldest().snapshot->size();
  return numbered;
}

KeptSnapshots::Numbered KeptSnapshots::Find(InodeId directory) {
  const MutexLock lock(mutex_);
  const Numbered* found = kept_.Find(directory);
  return found != nullptr ? *found : Numbered();
}

}  // namespace tierfs::fs::fuse
