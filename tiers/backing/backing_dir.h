#pragma once

#include <memory>

#include "tiers/backing/backing_system.h"

namespace tierfs::tiers {

struct BackingServer;

// An open regular file of the backing directory.
class BackingFile {
 public:
  explicit BackingFile(Fd fd);
  BackingFile(Fd fd, std::shared_ptr<BackingServer> server);

  [[nodiscard]] int fd() const { return fd_.get(); }
  // `request`, as a transfer to or from this file.
  [[nodiscard]] IoRequest Aim(IoRequest request) const;
  Result<struct stat> Stat() const;
  Result<> Truncate(uint64_t size) const;
  // Writes zeros, within the file's size, where the file system cannot punch holes.
  Result<> PunchHole(uint64_t offset, uint64_t size) const;
  // Where the next data or hole starts, as lseek answers: ENXIO if there is none.
  Result<uint64_t> Seek(uint64_t offset, int whence) const;
  // Turns O_DIRECT on or off. False if the file system does not have it.
  [[nodiscard]] bool SetDirect(bool direct) const;
  Result<> SetAttrs(const AttrUpdate& update) const;
  Result<> Sync() const;

 private:
  Fd fd_;
  std::shared_ptr<BackingServer> server_;
  uint64_t inode_ = 0;  // Known only if it is emulated.
};

// One directory of the backing tree, held open by an O_PATH descriptor. Every name is one component, and
// no call follows a symbolic link, so nothing can lead out of the tree. Every call may wait.
class BackingDir {
 public:
  using Entry = BackingEntry;

  // The top of the tree. Stays usable when something is mounted over `path`. Every call takes as long as on
  // `emulated`.
  static Result<BackingDir> OpenRoot(const std::filesystem::path& path,
                                     std::shared_ptr<EmulatedDevice> emulated = nullptr);
  Result<BackingDir> OpenDir(const std::string& name) const;
  // `flags` are open(2)'s. Anything but a regular file is ESTALE, and a FIFO never makes it wait.
  Result<BackingFile> OpenFile(const std::string& name, int flags, mode_t mode = 0) const;

  // For these six, the name "." is the directory itself.
  // An O_PATH descriptor of the entry, whatever its type.
  Result<Fd> Pin(const std::string& name) const;
  // The errno that access(2) gives for writing to the entry, or 0.
  Result<int> WriteRefusal(const std::string& name) const;
  Result<struct stat> Stat(const std::string& name) const;
  Result<Xattrs> ReadXattrs(const std::string& name) const;  // Empty where there is no support.
  Result<> SetAttrs(const std::string& name, const AttrUpdate& update) const;
  // Makes the attributes of a file or directory durable. Other types have no way to, and succeed.
  Result<> SyncAttrs(const std::string& name) const;

  // Like Stat, but asks the server even if the file system has the answer cached.
  Result<struct stat> FreshStat(const std::string& name) const;
  // Makes an NFS client forget which names it believes to be here or not, if the directory has changed.
  void RefreshNames() const;
  Result<std::string> ReadLink(const std::string& name) const;
  // Visits each entry but "." and "..", until `visit` returns false.
  Result<> List(const std::function<bool(const Entry&)>& visit) const;
  Result<struct statvfs> Space() const;

  Result<> MakeDir(const std::string& name, mode_t mode) const;
  Result<> MakeSpecial(const std::string& name, mode_t mode, dev_t device) const;
  Result<> MakeSymlink(const std::string& name, const std::string& target) const;
  Result<> Link(const std::string& name, const BackingDir& to_dir, const std::string& to_name) const;
  // Without `replace`, an existing `to_name` is EEXIST, also where renameat2 has no flags. There it is
  // looked for first, which misses one that appears in the instant before the rename.
  Result<> Rename(const std::string& name, const BackingDir& to_dir, const std::string& to_name,
                  bool replace) const;
  Result<> Unlink(const std::string& name) const;
  Result<> RemoveDir(const std::string& name) const;
  // Makes the changes to this directory's entries durable. Succeeds where directories cannot be synced.
  Result<> Sync() const;

  // A path under /proc/self/fd that names this directory, for calls that take no descriptor.
  [[nodiscard]] std::string ProcPath() const;
  [[nodiscard]] EmulatedDevice* emulated() const;
  // The calls made in the whole tree, other than reads and writes.
  [[nodiscard]] uint64_t requests() const;

 private:
  BackingDir(Fd fd, std::shared_ptr<BackingServer> server) : fd_(std::move(fd)), server_(std::move(server)) {}

  Fd fd_;
  std::shared_ptr<BackingServer> server_;
};

}  // namespace tierfs::tiers
