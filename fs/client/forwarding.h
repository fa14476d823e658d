#pragma once

#include "fs/file_system.h"

namespace tierfs::fs {

// A file system that leaves to a metadata service all that it does not override.
template <typename Inner>
class Forwarding : public FileSystem {
 public:
  explicit Forwarding(Inner& inner) : inner_(inner) {}

  Result<Entry> Lookup(InodeId parent, const std::string& name, pid_t pid) override {
    return inner_.Lookup(parent, name, pid);
  }
  Duration AbsentFor(InodeId parent, const std::string& name) override {
    return inner_.AbsentFor(parent, name);
  }
  void Forget(InodeId inode) override { inner_.Forget(inode); }
  Result<Entry> Make(const Caller& caller, InodeId parent, const std::string& name, mode_t mode,
                     dev_t device) override {
    return inner_.Make(caller, parent, name, mode, device);
  }
  Result<Entry> Symlink(const Caller& caller, InodeId parent, const std::string& name,
                        const std::string& target) override {
    return inner_.Symlink(caller, parent, name, target);
  }
  Result<std::string> ReadLink(InodeId inode) override { return inner_.ReadLink(inode); }
  Result<Entry> Link(InodeId inode, InodeId parent, const std::string& name) override {
    return inner_.Link(inode, parent, name);
  }
  Result<> Unlink(InodeId parent, const std::string& name) override { return inner_.Unlink(parent, name); }
  Result<> RemoveDir(InodeId parent, const std::string& name) override {
    return inner_.RemoveDir(parent, name);
  }
  Result<> Rename(InodeId parent, const std::string& name, InodeId new_parent, const std::string& new_name,
                  unsigned flags) override {
    return inner_.Rename(parent, name, new_parent, new_name, flags);
  }
  Result<Entry> GetAttr(InodeId inode) override { return inner_.GetAttr(inode); }
  Result<Entry> SetAttr(InodeId inode, const AttrChange& change) override {
    return inner_.SetAttr(inode, change);
  }
  Result<bool> ClearSetId(InodeId inode) override { return inner_.ClearSetId(inode); }
  Result<struct statvfs> StatFs() override { return inner_.StatFs(); }
  Result<std::string> GetXattr(InodeId inode, const std::string& name) override {
    return inner_.GetXattr(inode, name);
  }
  Result<std::vector<std::string>> ListXattrs(InodeId inode) override { return inner_.ListXattrs(inode); }
  Result<> SetXattr(InodeId inode, const std::string& name, std::string_view value, int flags) override {
    return inner_.SetXattr(inode, name, value, flags);
  }
  Result<> RemoveXattr(InodeId inode, const std::string& name) override {
    return inner_.RemoveXattr(inode, name);
  }
  KeptListing OpenDir(InodeId directory) override { return inner_.OpenDir(directory); }
  Result<std::vector<DirEntry>> List(InodeId directory) override { return inner_.List(directory); }
  Result<Opened> Create(const Caller& caller, InodeId parent, const std::string& name, mode_t mode,
                        int flags) override {
    return inner_.Create(caller, parent, name, mode, flags);
  }
  Result<Opened> Open(const Caller& caller, InodeId inode, int flags) override {
    return inner_.Open(caller, inode, flags);
  }
  Result<> Flush(OpenFile& file) override { return inner_.Flush(file); }
  void Release(OpenFile* file) override { inner_.Release(file); }
  Result<> Fsync(OpenFile& file) override { return inner_.Fsync(file); }
  Result<> SyncDir(InodeId directory) override { return inner_.SyncDir(directory); }
  Result<> Allocate(OpenFile& file, int mode, uint64_t offset, uint64_t size) override {
    return inner_.Allocate(file, mode, offset, size);
  }
  Result<uint64_t> Seek(OpenFile& file, uint64_t offset, int whence) override {
    return inner_.Seek(file, offset, whence);
  }

 protected:
  Inner& inner() { return inner_; }

 private:
  Inner& inner_;
};

}  // namespace tierfs::fs
