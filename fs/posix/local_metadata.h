#pragma once

#include "fs/posix/attributes.h"
#include "fs/posix/lister.h"
#include "fs/posix/naming.h"
#include "fs/posix/opens.h"
#include "fs/posix/removals.h"
#include "fs/posix/syncs.h"
#include "fs/posix/xattrs.h"
#include "placement/reading/reader.h"

namespace tierfs::fs {

// The metadata service of a volume, on the node that has its records.
class LocalMetadata final : public MetadataService {
 public:
  struct Parts {
    Naming& naming;
    Removals& removals;
    AttributeOps& attributes;
    XattrOps& xattrs;
    Lister& lister;
    Opens& opens;
    Syncs& syncs;
    Changes& changes;
    placement::Reader& reader;
  };

  explicit LocalMetadata(const Parts& parts) : parts_(parts) {}

  Result<Entry> Lookup(InodeId parent, const std::string& name, pid_t pid) override {
    return parts_.naming.Lookup(parent, name, pid);
  }
  Duration AbsentFor(InodeId parent, const std::string& name) override {
    return parts_.naming.AbsentFor(parent, name);
  }
  void Forget(InodeId inode) override { parts_.removals.Forget(inode); }
  Result<Entry> Make(const Caller& caller, InodeId parent, const std::string& name, mode_t mode,
                     dev_t device) override {
    return parts_.naming.Make(caller, parent, name, mode, device);
  }
  Result<Entry> Symlink(const Caller& caller, InodeId parent, const std::string& name,
                        const std::string& target) override {
    return parts_.naming.Symlink(caller, parent, name, target);
  }
  Result<std::string> ReadLink(InodeId inode) override { return parts_.naming.ReadLink(inode); }
  Result<Entry> Link(InodeId inode, InodeId parent, const std::string& name) override {
    return parts_.naming.Link(inode, parent, name);
  }
  Result<> Unlink(InodeId parent, const std::string& name) override {
    return parts_.removals.Unlink(parent, name);
  }
  Result<> RemoveDir(InodeId parent, const std::string& name) override {
    return parts_.removals.RemoveDir(parent, name);
  }
  Result<> Rename(InodeId parent, const std::string& name, InodeId new_parent, const std::string& new_name,
                  unsigned flags) override {
    return parts_.removals.Rename(parent, name, new_parent, new_name, flags);
  }
  Result<Entry> GetAttr(InodeId inode) override { return parts_.attributes.GetAttr(inode); }
  Result<Entry> SetAttr(InodeId inode, const AttrChange& change) override {
    return parts_.attributes.SetAttr(inode, change);
  }
  Result<bool> ClearSetId(InodeId inode) override { return parts_.attributes.ClearSetId(inode); }
  Result<struct statvfs> StatFs() override { return parts_.attributes.StatFs(); }
  Result<std::string> GetXattr(InodeId inode, const std::string& name) override {
    return parts_.xattrs.GetXattr(inode, name);
  }
  Result<std::vector<std::string>> ListXattrs(InodeId inode) override {
    return parts_.xattrs.ListXattrs(inode);
  }
  Result<> SetXattr(InodeId inode, const std::string& name, std::string_view value, int flags) override {
    return parts_.xattrs.SetXattr(inode, name, value, flags);
  }
  Result<> RemoveXattr(InodeId inode, const std::string& name) override {
    return parts_.xattrs.RemoveXattr(inode, name);
  }
  KeptListing OpenDir(InodeId directory) override { return parts_.lister.OpenDir(directory); }
  Result<std::vector<DirEntry>> List(InodeId directory) override { return parts_.lister.List(directory); }
  Result<Opened> Create(const Caller& caller, InodeId parent, const std::string& name, mode_t mode,
                        int flags) override {
    return parts_.opens.Create(caller, parent, name, mode, flags);
  }
  Result<Opened> Open(const Caller& caller, InodeId inode, int flags) override {
    return parts_.opens.Open(caller, inode, flags);
  }
  Result<> Flush(OpenFile& file) override { return parts_.opens.Flush(file); }
  void Release(OpenFile* file) override { parts_.opens.Release(file); }
  Result<> Fsync(OpenFile& file) override { return parts_.syncs.Fsync(file); }
  Result<> SyncDir(InodeId directory) override { return parts_.syncs.SyncDir(directory); }
  Result<> Allocate(OpenFile& file, int mode, uint64_t offset, uint64_t size) override {
    return parts_.changes.Allocate(file, mode, offset, size);
  }
  Result<uint64_t> Seek(OpenFile& file, uint64_t offset, int whence) override {
    return parts_.reader.Seek(*file.layout, offset, whence);
  }

 private:
  const Parts parts_;
};

}  // namespace tierfs::fs
