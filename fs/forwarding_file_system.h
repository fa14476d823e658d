#pragma once

#include "fs/file_system.h"

namespace tierfs::fs {

// Passes on the calls about names, directories and xattrs, for a wrapper that has a say only in the rest.
class ForwardingFileSystem : public FileSystem {
 public:
  explicit ForwardingFileSystem(FileSystem& inner) : inner_(inner) {}

  Duration AbsentFor(InodeId parent, const std::string& name) override {
    return inner_.AbsentFor(parent, name);
  }
  Result<Entry> Make(const Caller& caller, InodeId parent, const std::string& name, mode_t mode,
                     dev_t device) override {
    return inner_.Make(caller, parent, name, mode, device);
  }
  Result<Opened> Create(const Caller& caller, InodeId parent, const std::string& name, mode_t mode,
                        int flags) override {
    return inner_.Create(caller, parent, name, mode, flags);
  }
  Result<Entry> Symlink(const Caller& caller, InodeId parent, const std::string& name,
                        const std::string& target) override {
    return inner_.Symlink(caller, parent, name, target);
  }
  Result<std::string> ReadLink(InodeId inode) override { return inner_.ReadLink(inode); }
  Result<> Unlink(InodeId parent, const std::string& name) override { return inner_.Unlink(parent, name); }
  Result<> RemoveDir(InodeId parent, const std::string& name) override {
    return inner_.RemoveDir(parent, name);
  }
  Result<> Rename(InodeId parent, const std::string& name, InodeId new_parent, const std::string& new_name,
                  unsigned flags) override {
    return inner_.Rename(parent, name, new_parent, new_name, flags);
  }

  Result<struct statvfs> StatFs() override { return inner_.StatFs(); }
  KeptListing OpenDir(InodeId directory) override { return inner_.OpenDir(directory); }
  Result<std::vector<DirEntry>> List(InodeId directory) override { return inner_.List(directory); }
  Result<> SyncDir(InodeId directory) override { return inner_.SyncDir(directory); }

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
  Lender* lender() override { return inner_.lender(); }

 protected:
  FileSystem& inner() { return inner_; }

 private:
  FileSystem& inner_;
};

}  // namespace tierfs::fs
