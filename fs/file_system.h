#pragma once

#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/uio.h>

#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "base/bytes.h"
#include "base/env/clock.h"
#include "base/result.h"

namespace tierfs::fs {

// Names a file to the kernel. Never reused. A file whose contents were changed from outside gets a fresh
// one and keeps its st_ino, unless it has grown while it is only being read. Opening the old one is ESTALE.
using InodeId = uint64_t;
inline constexpr InodeId kRootInode = 1;

struct Caller {
  uid_t uid = 0;
  gid_t gid = 0;
  mode_t umask = 0;  // Applied here, since a default ACL overrides it.
  pid_t pid = 0;
};

struct Entry {
  InodeId inode = 0;
  struct stat attr{};
  // How long the name and the attributes may be believed without asking again.
  Duration name_valid{};
  Duration attr_valid{};
};

struct AttrChange {
  std::optional<mode_t> mode;
  std::optional<uid_t> uid;
  std::optional<gid_t> gid;
  std::optional<uint64_t> size;
  std::optional<Timestamp> atime;
  std::optional<Timestamp> mtime;
};

struct DirEntry {
  std::string name;
  uint64_t ino = 0;
  mode_t type = 0;  // S_IFREG and so on.
};

// Whether the kernel is to keep a directory's listing, and whether what it has kept holds.
enum class KeptListing : uint8_t { kNone, kAnew, kStillRight };

// One open of a regular file, from Open or Create until Release.
struct OpenFile;
class Lender;

struct Opened {
  Entry entry;
  OpenFile* file = nullptr;
  bool keep_cache = false;  // What the kernel has cached of this inode is still right.
  bool lendable = false;    // The lender knows this file.
};

// What the core asks of whoever caches its answers. Never called from within a request.
class KernelCache {
 public:
  virtual ~KernelCache() = default;
  virtual void ForgetName(InodeId parent, const std::string& name) = 0;
  virtual void ForgetAttributes(InodeId inode) = 0;
  // Writes what mappings of the inode have changed to the core, waits for that, and drops its pages.
  virtual void WriteBackAndForgetData(InodeId inode) = 0;
};

// All that programs do to files, but reading and writing their bytes. Safe for concurrent use. A call that
// has to wait says so first (base/env/blocking.h). Permissions are the kernel's business, and so are locks
// and O_APPEND unless fs/sharing.h takes them over.
class MetadataService {
 public:
  virtual ~MetadataService() = default;

  virtual Result<Entry> Lookup(InodeId parent, const std::string& name, pid_t pid = 0) = 0;
  // After a Lookup has found no such name: how long that may be believed without asking again.
  virtual Duration AbsentFor(InodeId /*parent*/, const std::string& /*name*/) { return {}; }
  // The kernel has dropped the inode. Nothing is counted: this only ends a removed file's afterlife.
  virtual void Forget(InodeId inode) = 0;
  // `mode` includes the type: a directory, a regular file, a FIFO, a socket or a device.
  virtual Result<Entry> Make(const Caller& caller, InodeId parent, const std::string& name, mode_t mode,
                             dev_t device = 0) = 0;
  virtual Result<Entry> Symlink(const Caller& caller, InodeId parent, const std::string& name,
                                const std::string& target) = 0;
  virtual Result<std::string> ReadLink(InodeId inode) = 0;
  virtual Result<Entry> Link(InodeId inode, InodeId parent, const std::string& name) = 0;
  virtual Result<> Unlink(InodeId parent, const std::string& name) = 0;
  virtual Result<> RemoveDir(InodeId parent, const std::string& name) = 0;
  // `flags` may be RENAME_NOREPLACE or RENAME_EXCHANGE.
  virtual Result<> Rename(InodeId parent, const std::string& name, InodeId new_parent,
                          const std::string& new_name, unsigned flags = 0) = 0;

  virtual Result<Entry> GetAttr(InodeId inode) = 0;
  // A change of owner clears set-id bits, as chown(2) does.
  virtual Result<Entry> SetAttr(InodeId inode, const AttrChange& change) = 0;
  // For a write or truncation by a caller without CAP_FSETID. True if there were bits to clear.
  virtual Result<bool> ClearSetId(InodeId inode) = 0;
  virtual Result<struct statvfs> StatFs() = 0;

  // POSIX ACLs are kept in step with the mode, and inherited.
  virtual Result<std::string> GetXattr(InodeId inode, const std::string& name) = 0;
  virtual Result<std::vector<std::string>> ListXattrs(InodeId inode) = 0;
  virtual Result<> SetXattr(InodeId inode, const std::string& name, std::string_view value,
                            int flags = 0) = 0;
  virtual Result<> RemoveXattr(InodeId inode, const std::string& name) = 0;

  virtual KeptListing OpenDir(InodeId /*directory*/) { return KeptListing::kNone; }
  // The entries at one moment, "." and ".." first.
  virtual Result<std::vector<DirEntry>> List(InodeId directory) = 0;

  // `flags` are open(2)'s; the access mode, O_TRUNC and O_EXCL count.
  virtual Result<Opened> Create(const Caller& caller, InodeId parent, const std::string& name, mode_t mode,
                                int flags) = 0;
  virtual Result<Opened> Open(const Caller& caller, InodeId inode, int flags) = 0;
  // One close(2). After it the file survives the daemon's death.
  virtual Result<> Flush(OpenFile& file) = 0;
  // The last close. Frees `file`.
  virtual void Release(OpenFile* file) = 0;

  virtual Result<> Fsync(OpenFile& file) = 0;
  virtual Result<> SyncDir(InodeId directory) = 0;

  // `mode` is fallocate(2)'s: 0, KEEP_SIZE, PUNCH_HOLE or ZERO_RANGE.
  virtual Result<> Allocate(OpenFile& file, int mode, uint64_t offset, uint64_t size) = 0;
  // SEEK_DATA and SEEK_HOLE.
  virtual Result<uint64_t> Seek(OpenFile& file, uint64_t offset, int whence) = 0;
};

// The file system as programs see it, without FUSE.
class FileSystem : public MetadataService {
 public:
  // On success calls `sink` once, with the bytes up to the end of the file. They may point into a pool and
  // are valid only during the call. Works on a write-only file too.
  using ReadSink = std::function<void(std::span<const iovec>)>;
  virtual Result<> Read(OpenFile& file, uint64_t offset, size_t size, const ReadSink& sink) = 0;
  // The count is short only if an error came after some bytes were written. `from_cache` marks the pages
  // of a shared mapping, which the kernel does not offer again after a failure.
  virtual Result<size_t> Write(OpenFile& file, uint64_t offset, Bytes data, bool from_cache = false) = 0;

  // Null if programs cannot reach the tiers by themselves.
  virtual Lender* lender() { return nullptr; }
};

}  // namespace tierfs::fs
