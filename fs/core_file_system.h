#pragma once

#include "fs/file_system.h"

namespace tierfs::fs {

struct Core;

// The file system of one volume.
class CoreFileSystem final : public FileSystem {
 public:
  explicit CoreFileSystem(Core& core) : core_(core) {}

  // names.cc
  Result<Entry> Lookup(NodeId parent, const std::string& name, pid_t pid = 0) override;
  Duration AbsentFor(NodeId parent, const std::string& name) override;
  void LookAhead(NodeId parent, const char* name) noexcept override;
  void Forget(NodeId node) override;
  Result<Entry> Make(const Caller& caller, NodeId parent, const std::string& name, mode_t mode,
                     dev_t device = 0) override;
  Result<Entry> Symlink(const Caller& caller, NodeId parent, const std::string& name,
                        const std::string& target) override;
  Result<std::string> ReadLink(NodeId node) override;
  Result<Entry> Link(NodeId node, NodeId parent, const std::string& name) override;

  // names_removing.cc
  Result<> Unlink(NodeId parent, const std::string& name) override;
  Result<> RemoveDir(NodeId parent, const std::string& name) override;
  Result<> Rename(NodeId parent, const std::string& name, NodeId new_parent, const std::string& new_name,
                  unsigned flags = 0) override;

  // attributes.cc
  Result<Entry> GetAttr(NodeId node) override;
  Result<Entry> SetAttr(NodeId node, const AttrChange& change) override;
  Result<bool> ClearSetId(NodeId node) override;
  Result<struct statvfs> StatFs() override;

  // xattrs.cc
  Result<std::string> GetXattr(NodeId node, const std::string& name) override;
  Result<std::vector<std::string>> ListXattrs(NodeId node) override;
  Result<> SetXattr(NodeId node, const std::string& name, std::string_view value, int flags = 0) override;
  Result<> RemoveXattr(NodeId node, const std::string& name) override;

  // listing.cc
  KeptListing OpenDir(NodeId directory) override;
  Result<std::vector<DirEntry>> List(NodeId directory) override;

  // open_files.cc
  Result<Opened> Create(const Caller& caller, NodeId parent, const std::string& name, mode_t mode,
                        int flags) override;
  Result<Opened> Open(const Caller& caller, NodeId node, int flags) override;
  Result<> Flush(OpenFile& file) override;
  void Release(OpenFile* file) override;

  // sync.cc
  Result<> Fsync(OpenFile& file) override;
  Result<> SyncDir(NodeId directory) override;

  // contents.cc
  Result<> Read(OpenFile& file, uint64_t offset, size_t size, const ReadSink& sink,
                bool for_kernel = false) override;
  Result<size_t> Write(OpenFile& file, uint64_t offset, Bytes data, bool from_cache = false) override;
  Result<> Allocate(OpenFile& file, int mode, uint64_t offset, uint64_t size) override;
  Result<uint64_t> Seek(OpenFile& file, uint64_t offset, int whence) override;

  // lending.cc
  Lender* lender() override;

 private:
  Core& core_;
};

}  // namespace tierfs::fs
