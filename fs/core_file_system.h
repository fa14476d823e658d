#pragma once

#include "fs/file_system.h"

namespace tierfs::fs {

struct Core;

// The file system of one volume.
class CoreFileSystem final : public FileSystem {
 public:
  explicit CoreFileSystem(Core& core) : core_(core) {}

  // names.cc
  Result<Entry> Lookup(InodeId parent, const std::string& name, pid_t pid = 0) override;
  Duration AbsentFor(InodeId parent, const std::string& name) override;
  void Forget(InodeId inode) override;
  Result<Entry> Make(const Caller& caller, InodeId parent, const std::string& name, mode_t mode,
                     dev_t device = 0) override;
  Result<Entry> Symlink(const Caller& caller, InodeId parent, const std::string& name,
                        const std::string& target) override;
  Result<std::string> ReadLink(InodeId inode) override;
  Result<Entry> Link(InodeId inode, InodeId parent, const std::string& name) override;

  // names_removing.cc
  Result<> Unlink(InodeId parent, const std::string& name) override;
  Result<> RemoveDir(InodeId parent, const std::string& name) override;
  Result<> Rename(InodeId parent, const std::string& name, InodeId new_parent, const std::string& new_name,
                  unsigned flags = 0) override;

  // attributes.cc
  Result<Entry> GetAttr(InodeId inode) override;
  Result<Entry> SetAttr(InodeId inode, const AttrChange& change) override;
  Result<bool> ClearSetId(InodeId inode) override;
  Result<struct statvfs> StatFs() override;

  // xattrs.cc
  Result<std::string> GetXattr(InodeId inode, const std::string& name) override;
  Result<std::vector<std::string>> ListXattrs(InodeId inode) override;
  Result<> SetXattr(InodeId inode, const std::string& name, std::string_view value, int flags = 0) override;
  Result<> RemoveXattr(InodeId inode, const std::string& name) override;

  // listing.cc
  KeptListing OpenDir(InodeId directory) override;
  Result<std::vector<DirEntry>> List(InodeId directory) override;

  // open_files.cc
  Result<Opened> Create(const Caller& caller, InodeId parent, const std::string& name, mode_t mode,
                        int flags) override;
  Result<Opened> Open(const Caller& caller, InodeId inode, int flags) override;
  Result<> Flush(OpenFile& file) override;
  void Release(OpenFile* file) override;

  // sync.cc
  Result<> Fsync(OpenFile& file) override;
  Result<> SyncDir(InodeId directory) override;

  // contents.cc
  Result<> Read(OpenFile& file, uint64_t offset, size_t size, const ReadSink& sink) override;
  Result<size_t> Write(OpenFile& file, uint64_t offset, Bytes data, bool from_cache = false) override;
  Result<> Allocate(OpenFile& file, int mode, uint64_t offset, uint64_t size) override;
  Result<uint64_t> Seek(OpenFile& file, uint64_t offset, int whence) override;

  // local_lendable.cc
  Lender* lender() override;

 private:
  Core& core_;
};

}  // namespace tierfs::fs
