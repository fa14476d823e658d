#include "fs/client/direct_files.h"

#include <fcntl.h>
#include <fmt/core.h>

#include <array>

#include "base/env/blocking.h"
#include "base/env/mutex.h"
#include "base/system/unmapped_ids.h"

namespace tierfs::fs {
namespace {

// Leads to the file, whatever has become of its name.
std::string LinkTo(const Fd& file) { return fmt::format("/proc/self/fd/{}", file.get()); }

template <typename Number>
Result<Number> OrErrno(Number outcome) {
  return outcome < 0 ? Result<Number>(Errno()) : outcome;
}

Result<Entry> LookUpPath(FileSystem& file_system, const std::filesystem::path& path) {
  Entry entry{.inode = kRootInode};
  for (const std::filesystem::path& name : path) entry = TRY(file_system.Lookup(entry.inode, name));
  return entry;
}

Result<Entry> WithPresentAttributes(Entry entry, const Fd& file) {
  AboutToBlock();
  const struct stat shown = entry.attr;
  TRY(OrErrno(fstat(file.get(), &entry.attr)));
  entry.attr.st_ino = shown.st_ino;
  entry.attr.st_blksize = shown.st_blksize;
  entry.attr.st_uid = ShownOwner(entry.attr.st_uid, entry.attr.st_mode);
  entry.attr.st_gid = ShownGroup(entry.attr.st_gid);
  entry.attr_valid = {};
  return entry;
}

Result<> ChangeDirectly(const std::string& path, const AttrChange& change) {
  AboutToBlock();
  if (change.size) TRY(OrErrno(truncate(path.c_str(), static_cast<off_t>(*change.size))));
  if (change.uid || change.gid)
    TRY(OrErrno(chown(path.c_str(), change.uid.value_or(-1), change.gid.value_or(-1))));
  if (change.mode) TRY(OrErrno(chmod(path.c_str(), *change.mode)));
  if (change.size || (!change.atime && !change.mtime)) return {};
  const auto or_omit = [](const std::optional<Timestamp>& time) {
    return time ? time->ToTimespec() : timespec{.tv_nsec = UTIME_OMIT};
  };
  TRY(OrErrno(
      utimensat(AT_FDCWD, path.c_str(), std::array{or_omit(change.atime), or_omit(change.mtime)}.data(), 0)));
  return {};
}

// An fsync covers what was written through any descriptor. The mode may allow only one kind of open, or none.
Result<> SyncDirectly(const Fd& file) {
  AboutToBlock();
  for (const int access : {O_RDONLY, O_WRONLY}) {
    const Fd opened(open(LinkTo(file).c_str(), access | O_CLOEXEC));
    if (opened.valid()) return fsync(opened.get()) == 0 ? Result<>() : Errno();
    // One that another node has removed needs nothing.
    if (errno == ESTALE || errno == ENOENT) return {};
    if (errno != EACCES) break;
  }
  return Errno();
}

}  // namespace

struct DirectFiles::Handle {
  InodeId inode = 0;
  Fd fd;
  IoMutex mutex;
  std::atomic<OpenFile*> for_locks = nullptr;  // Of the inner file system, from the first lock on.
};

DirectFiles::DirectFiles(FileSystem& inner, Sharing* inner_sharing, const std::filesystem::path& backing,
                         std::span<const std::string> paths)
    : Forwarding(inner), sharing_(inner_sharing) {
  for (const std::string& path : paths) {
    Fd file(open((backing / path).c_str(), O_PATH | O_NOFOLLOW | O_CLOEXEC));
    const Result<Entry> entry = LookUpPath(inner, path);
    struct stat attr{};
    if (!file.valid() || !entry || !S_ISREG(entry->attr.st_mode) || fstat(file.get(), &attr) != 0) continue;
    files_[entry->attr.st_ino] = std::move(file);
    inodes_.emplace_back(attr);
  }
}

DirectFiles::~DirectFiles() = default;

Result<Entry> DirectFiles::Learn(const Entry& entry) {
  const auto file = files_.find(entry.attr.st_ino);
  if (file == files_.end()) return entry;
  const Entry present = TRY(WithPresentAttributes(entry, file->second));
  // Another file has taken its place from outside.
  if (present.attr.st_nlink == 0) return entry;
  const MutexLock lock(mutex_);
  known_[entry.inode] = {&file->second, entry};
  return present;
}

std::optional<DirectFiles::Known> DirectFiles::Find(InodeId inode) {
  const MutexLock lock(mutex_);
  const auto found = known_.find(inode);
  return found == known_.end() ? std::nullopt : std::optional(found->second);
}

DirectFiles::Handle* DirectFiles::HandleOf(OpenFile& file) {
  if (open_count_ == 0) return nullptr;
  const MutexLock lock(mutex_);
  const auto found = handles_.find(&file);
  return found == handles_.end() ? nullptr : found->second.get();
}

Result<Entry> DirectFiles::Lookup(InodeId parent, const std::string& name, pid_t pid) {
  return Learn(TRY(inner().Lookup(parent, name, pid)));
}

// The kernel may forget an inode just after it has looked it up again, so only one that is out of date goes.
void DirectFiles::Forget(InodeId inode) {
  if (Find(inode) && !inner().GetAttr(inode)) {
    const MutexLock lock(mutex_);
    known_.erase(inode);
  }
  inner().Forget(inode);
}

Result<Entry> DirectFiles::Link(InodeId inode, InodeId parent, const std::string& name) {
  return Learn(TRY(inner().Link(inode, parent, name)));
}

Result<Entry> DirectFiles::GetAttr(InodeId inode) {
  const std::optional<Known> known = Find(inode);
  return known ? WithPresentAttributes(known->entry, *known->file) : inner().GetAttr(inode);
}

Result<Entry> DirectFiles::SetAttr(InodeId inode, const AttrChange& change) {
  const std::optional<Known> known = Find(inode);
  if (!known) return inner().SetAttr(inode, change);
  TRY(ChangeDirectly(LinkTo(*known->file), change));
  return WithPresentAttributes(known->entry, *known->file);
}

// The backing file system clears them at the write.
Result<bool> DirectFiles::ClearSetId(InodeId inode) {
  return Find(inode) ? false : inner().ClearSetId(inode);
}

Result<std::string> DirectFiles::GetXattr(InodeId inode, const std::string& name) {
  Result<std::string> answer = inner().GetXattr(inode, name);
  if (name != "user.tierfs.sync") return answer;
  for (const auto& [number, file] : files_) {
    if (const Result<> synced = SyncDirectly(file); !synced) answer = synced.error();
  }
  return answer;
}

Result<Opened> DirectFiles::Open(const Caller& caller, InodeId inode, int flags) {
  const std::optional<Known> known = Find(inode);
  if (!known) return inner().Open(caller, inode, flags);
  AboutToBlock();
  auto handle = std::make_unique<Handle>();
  handle->inode = inode;
  // With O_APPEND a write goes to the true end, whatever size the kernel above us believes.
  const int passed = flags & (O_ACCMODE | O_APPEND | O_TRUNC);
  handle->fd = Fd(TRY(OrErrno(open(LinkTo(*known->file).c_str(), passed | O_CLOEXEC))));
  const Opened opened{.entry = TRY(WithPresentAttributes(known->entry, handle->fd)),
                      .file = reinterpret_cast<OpenFile*>(handle.get())};
  const MutexLock lock(mutex_);
  handles_[opened.file] = std::move(handle);
  ++open_count_;
  return opened;
}

// A network file system reports late errors at each close.
Result<> DirectFiles::Flush(OpenFile& file) {
  const Handle* handle = HandleOf(file);
  if (handle == nullptr) return inner().Flush(file);
  AboutToBlock();
  TRY(OrErrno(close(TRY(OrErrno(fcntl(handle->fd.get(), F_DUPFD_CLOEXEC, 0))))));
  return {};
}

void DirectFiles::Release(OpenFile* file) {
  if (HandleOf(*file) != nullptr) {
    AboutToBlock();
    MutexLock lock(mutex_);
    const std::unique_ptr<Handle> handle = std::move(handles_.extract(file).mapped());
    --open_count_;
    lock.unlock();
    file = handle->for_locks;
  }
  if (file != nullptr) inner().Release(file);
}

Result<> DirectFiles::Fsync(OpenFile& file) {
  const Handle* handle = HandleOf(file);
  if (handle == nullptr) return inner().Fsync(file);
  AboutToBlock();
  TRY(OrErrno(fsync(handle->fd.get())));
  return {};
}

Result<> DirectFiles::Read(OpenFile& file, uint64_t offset, size_t size, const ReadSink& sink) {
  const Handle* handle = HandleOf(file);
  if (handle == nullptr) return inner().Read(file, offset, size, sink);
  AboutToBlock();
  std::string bytes(size, '\0');
  const ssize_t count = TRY(OrErrno(pread(handle->fd.get(), bytes.data(), size, static_cast<off_t>(offset))));
  sink(std::array{iovec{bytes.data(), static_cast<size_t>(count)}});
  return {};
}

Result<> DirectFiles::ReadPages(OpenFile& file, uint64_t offset, size_t size, const ReadSink& sink) {
  if (HandleOf(file) == nullptr) return sharing_->ReadPages(file, offset, size, sink);
  return Read(file, offset, size, sink);
}

Result<size_t> DirectFiles::Write(OpenFile& file, uint64_t offset, Bytes data, bool from_cache) {
  const Handle* handle = HandleOf(file);
  if (handle == nullptr) return inner().Write(file, offset, data, from_cache);
  AboutToBlock();
  return static_cast<size_t>(
      TRY(OrErrno(pwrite(handle->fd.get(), data.data(), data.size(), static_cast<off_t>(offset)))));
}

Result<size_t> DirectFiles::Append(OpenFile& file, Bytes data) {
  const Handle* handle = HandleOf(file);
  if (handle == nullptr) return sharing_->Append(file, data);
  AboutToBlock();
  const iovec piece{const_cast<char*>(data.data()), data.size()};  // A write only reads it.
  return static_cast<size_t>(TRY(OrErrno(pwritev2(handle->fd.get(), &piece, 1, 0, RWF_APPEND))));
}

Result<> DirectFiles::Allocate(OpenFile& file, int mode, uint64_t offset, uint64_t size) {
  const Handle* handle = HandleOf(file);
  if (handle == nullptr) return inner().Allocate(file, mode, offset, size);
  AboutToBlock();
  TRY(OrErrno(fallocate(handle->fd.get(), mode, static_cast<off_t>(offset), static_cast<off_t>(size))));
  return {};
}

Result<uint64_t> DirectFiles::Seek(OpenFile& file, uint64_t offset, int whence) {
  const Handle* handle = HandleOf(file);
  if (handle == nullptr) return inner().Seek(file, offset, whence);
  AboutToBlock();
  return static_cast<uint64_t>(TRY(OrErrno(lseek(handle->fd.get(), static_cast<off_t>(offset), whence))));
}

Result<OpenFile*> DirectFiles::ForLocks(OpenFile& file) {
  Handle* handle = HandleOf(file);
  if (handle == nullptr) return &file;
  const MutexLock lock(handle->mutex);
  if (handle->for_locks == nullptr) handle->for_locks = TRY(inner().Open({}, handle->inode, O_RDONLY)).file;
  return handle->for_locks.load();
}

Result<std::optional<Lock>> DirectFiles::TestLock(OpenFile& file, const Lock& lock) {
  return sharing_->TestLock(*TRY(ForLocks(file)), lock);
}

Result<> DirectFiles::SetLock(OpenFile& file, const Lock& lock, bool waits) {
  // Every close asks for this.
  if (const Handle* handle = HandleOf(file); handle && !handle->for_locks && lock.type == Lock::Type::kUnlock)
    return {};
  return sharing_->SetLock(*TRY(ForLocks(file)), lock, waits);
}

}  // namespace tierfs::fs
