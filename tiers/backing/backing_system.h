#pragma once

#include <sys/stat.h>
#include <sys/statvfs.h>

#include <filesystem>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <string_view>

#include "base/env/clock.h"
#include "base/result.h"
#include "base/system/fd.h"
#include "tiers/io/io_queue.h"

namespace tierfs::tiers {

using Xattrs = std::map<std::string, std::string, std::less<>>;

// Attributes to set, in an order in which none undoes another: xattrs, owner, mode, times.
struct AttrUpdate {
  std::map<std::string, std::optional<std::string>, std::less<>> xattrs;  // No value: remove, if there.
  std::optional<uid_t> uid;
  std::optional<gid_t> gid;
  std::optional<mode_t> mode;
  std::optional<Timestamp> atime;
  std::optional<Timestamp> mtime;
};

struct BackingEntry {
  std::string_view name;
  uint64_t ino = 0;
  mode_t type = 0;  // S_IFREG and so on; 0 if the file system does not say.
};

// The calls that reach a backing directory. Each means what the call of the same name does in BackingDir or
// BackingFile, which check the names, count the calls and hold the descriptors.
class BackingSystem {
 public:
  virtual ~BackingSystem() = default;

  virtual Result<Fd> OpenRoot(const std::filesystem::path& path) = 0;
  virtual Result<Fd> OpenDir(int dir, const std::string& name) = 0;
  virtual Result<Fd> OpenFile(int dir, const std::string& name, int flags, mode_t mode) = 0;
  virtual Result<Fd> Pin(int dir, const std::string& name) = 0;

  // With the name ".", `fd` may be of any type.
  virtual Result<struct stat> Stat(int fd, const std::string& name) = 0;
  // Has the client ask its server. With an empty name, about the directory.
  virtual void Revalidate(int dir, const std::string& name) = 0;
  virtual Result<std::string> ReadLink(int dir, const std::string& name) = 0;
  virtual Result<> List(int dir, const std::function<bool(const BackingEntry&)>& visit) = 0;
  virtual Result<struct statvfs> Space(int dir) = 0;

  // These take any descriptor, also one from Pin.
  virtual int WriteRefusal(int fd) = 0;
  virtual Result<Xattrs> ReadXattrs(int fd) = 0;
  virtual Result<> SetAttrs(int fd, const AttrUpdate& update) = 0;
  // EACCES if its mode shuts us out.
  virtual Result<> SyncAttrs(int fd) = 0;

  virtual Result<> MakeDir(int dir, const std::string& name, mode_t mode) = 0;
  virtual Result<> MakeSpecial(int dir, const std::string& name, mode_t mode, dev_t device) = 0;
  virtual Result<> MakeSymlink(int dir, const std::string& name, const std::string& target) = 0;
  virtual Result<> Link(int dir, const std::string& name, int to_dir, const std::string& to_name) = 0;
  // Without `replace`, EOPNOTSUPP where renames have no flags.
  virtual Result<> Rename(int dir, const std::string& name, int to_dir, const std::string& to_name,
                          bool replace) = 0;
  virtual Result<> Unlink(int dir, const std::string& name) = 0;
  virtual Result<> RemoveDir(int dir, const std::string& name) = 0;

  // Null if the kernel moves the bytes.
  virtual IoTarget* io_target() = 0;
  virtual Result<> Truncate(int file, uint64_t size) = 0;
  // EOPNOTSUPP where there are no holes.
  virtual Result<> PunchHole(int file, uint64_t offset, uint64_t size) = 0;
  virtual Result<uint64_t> Seek(int file, uint64_t offset, int whence) = 0;
  virtual Result<> Sync(int file) = 0;
};

// The kernel's, unless one stands in.
BackingSystem& TheBackingSystem();

}  // namespace tierfs::tiers
