#pragma once

#include <absl/container/flat_hash_map.h>

#include <atomic>
#include <filesystem>
#include <list>
#include <memory>

#include "base/env/mutex.h"
#include "base/system/fd.h"
#include "fs/client/forwarding.h"
#include "fs/sharing.h"
#include "placement/recovery/direct_inode.h"

namespace tierfs::fs {

// Some backing files were open before the mount, as a batch job's output is, and stay in use past it. A copy
// in the tiers would be a second version of such a file. So this serves their contents and attributes
// straight from the backing directory, and leaves their names, and all other files, to the file system that
// it wraps.
class DirectFiles final : public Forwarding<FileSystem>, public Sharing {
 public:
  // `paths` are relative to `backing`, which no mount may cover yet. Those of no regular file are left out.
  DirectFiles(FileSystem& inner, Sharing* inner_sharing, const std::filesystem::path& backing,
              std::span<const std::string> paths);
  ~DirectFiles() override;

  // What to mount. With no such file, these are the inner ones.
  FileSystem& file_system() { return files_.empty() ? inner() : *this; }
  Sharing* sharing() { return files_.empty() || sharing_ == nullptr ? sharing_ : this; }

  Result<Entry> Lookup(InodeId parent, const std::string& name, pid_t pid) override;
  void Forget(InodeId inode) override;
  Result<Entry> Link(InodeId inode, InodeId parent, const std::string& name) override;
  Result<Entry> GetAttr(InodeId inode) override;
  Result<Entry> SetAttr(InodeId inode, const AttrChange& change) override;
  Result<bool> ClearSetId(InodeId inode) override;
  Result<std::string> GetXattr(InodeId inode, const std::string& name) override;

  Result<Opened> Open(const Caller& caller, InodeId inode, int flags) override;
  Result<> Flush(OpenFile& file) override;
  void Release(OpenFile* file) override;
  Result<> Fsync(OpenFile& file) override;
  Result<> Read(OpenFile& file, uint64_t offset, size_t size, const ReadSink& sink) override;
  Result<size_t> Write(OpenFile& file, uint64_t offset, Bytes data, bool from_cache) override;
  Result<> Allocate(OpenFile& file, int mode, uint64_t offset, uint64_t size) override;
  Result<uint64_t> Seek(OpenFile& file, uint64_t offset, int whence) override;
  Lender* lender() override { return inner().lender(); }

  Result<std::optional<Lock>> TestLock(OpenFile& file, const Lock& lock) override;
  Result<> SetLock(OpenFile& file, const Lock& lock, bool waits) override;
  Result<size_t> Append(OpenFile& file, Bytes data) override;
  Result<> ReadPages(OpenFile& file, uint64_t offset, size_t size, const ReadSink& sink) override;
  Timestamp Now() override { return sharing_->Now(); }

 private:
  struct Handle;
  // What the kernel knows such a file as. It gets a fresh inode whenever the inner file system sees a change.
  struct Known {
    const Fd* file = nullptr;
    Entry entry;
  };

  Result<Entry> Learn(const Entry& entry);
  std::optional<Known> Find(InodeId inode);
  Handle* HandleOf(OpenFile& file);
  Result<OpenFile*> ForLocks(OpenFile& file);

  Sharing* const sharing_;
  absl::flat_hash_map<ino_t, Fd> files_;      // By their numbers in the mount. Fixed after construction.
  std::list<placement::DirectInode> inodes_;  // Of those files.

  std::atomic<size_t> open_count_ = 0;  // Spares all other reads and writes the lock.
  Mutex mutex_;
  absl::flat_hash_map<InodeId, Known> known_ PROTECTED_BY(mutex_);
  absl::flat_hash_map<OpenFile*, std::unique_ptr<Handle>> handles_ PROTECTED_BY(mutex_);
};

}  // namespace tierfs::fs
